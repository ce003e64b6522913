//! The one-thread rows as a bar chart in SVG.

use std::fmt::{self, Display};

const LABELS: f64 = 300.0;
const BARS: f64 = 420.0;
const ROW: usize = 46;
const SERIES: [(&str, &str); 3] =
    [("Tidegate", "#0b6e99"), ("governor, tuned", "#e08e2b"), ("rate-net", "#b8bec4")];

/// Each workload's name, and the speed over governor's of each of the [`SERIES`].
pub(crate) struct Chart(pub(crate) Vec<(&'static str, [f64; 3])>);

impl Display for Chart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let most = self.0.iter().flat_map(|(_, speeds)| *speeds).fold(0.0, f64::max);
        let (width, height) = (LABELS + BARS + 50.0, ROW * (self.0.len() + 1));
        writeln!(
            f,
            "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {height}' \
             font-family='sans-serif' font-size='12'>\n\
             <rect width='100%' height='100%' fill='white'/>\n\
             <text x='10' y='22' font-weight='bold'>Speed over governor's, on one thread</text>"
        )?;
        for ((name, colour), x) in SERIES.iter().zip([0.0, 100.0, 240.0].map(|x| LABELS + x)) {
            writeln!(f, "<rect x='{x}' y='12' width='12' height='12' fill='{colour}'/>")?;
            writeln!(f, "<text x='{}' y='22'>{name}</text>", x + 17.0)?;
        }
        for ((name, speeds), top) in self.0.iter().zip((ROW..).step_by(ROW)) {
            let (name, x, y) = (name.replace('`', ""), LABELS - 8.0, top + 22);
            writeln!(f, "<text x='{x}' y='{y}' text-anchor='end'>{name}</text>")?;
            for ((speed, (_, colour)), y) in speeds.iter().zip(SERIES).zip((top..).step_by(12)) {
                let (length, base) = ((BARS * speed / most).round(), y + 9);
                let end = LABELS + length + 4.0;
                writeln!(
                    f,
                    "<rect x='{LABELS}' y='{y}' width='{length}' height='11' fill='{colour}'/>\
                     <text x='{end}' y='{base}' font-size='10'>{speed:.1}</text>"
                )?;
            }
        }
        writeln!(f, "</svg>")
    }
}
