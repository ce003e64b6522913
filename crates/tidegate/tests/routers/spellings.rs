//! Request targets: those that honest clients send, and those that are bent at random.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::routes::ROUTES;

/// Parameters as an honest client writes them.
const ORDINARY: &[&str] = &[
    "42",
    "007",
    "cats",
    "group%2Fproject",
    "group%2fsub%2fproject.git",
    "Ada%20Lovelace",
    "%20padded%20",
    "ada%40example.com",
    "ada+tag@example.com",
    "caf%C3%A9",
    "café",
    "%E6%97%A5%E6%9C%AC%F0%9F%98%80",
    "https%3A%2F%2Fexample.com%2Fa%20b%2F%3Fq%3D1%3Bx%23top",
    "https%3A%2F%2Fexample.com%2Fa%2F..%2Fb.html",
    "DOMAIN%5Cuser",
    "C%3A%5CMy%20Files%5Ca.txt",
    "v1.2.3",
    ".env",
    "a..b",
    "more...",
    "100%25",
    "a%252Fb",
    "a;version=2",
];

/// Parameters that some router may take for something else.
const ODD: &[&str] =
    &[".", "..", "%2e", ".%2E", ";", ";cats", "%5C", "%2F", "%20", "%0A", "a/b", "+7"];

/// What goes between two segments, to be dropped or to climb.
const DETOURS: &[&str] = &[
    "/",
    "//",
    "/.",
    "/%2e",
    "/..",
    "/x/..",
    "/x/%2e%2E",
    "/;",
    "/;/..",
    "/..;",
    "/x/..;a",
    "//..",
    "/x//..",
    "/a%5Cb/..",
    "/a\\b/..",
    "/a%2Fb/..",
    "/a%2Fb/../..",
    "/x%2F..",
    "/%20/..",
    "/%0A/..",
    "/%23/..",
    "/%3F/..",
    "/#/..",
    "/health/..",
    "/health%2F..",
    "/health/;/../..",
    "/health/x/../..",
];

const SLASHES: &[&str] = &["%2F", "%2F", "%2f", "%2f", "\\", "%5C", "%252F"];

/// What goes anywhere, and most often at a segment's end.
const SCRAPS: &[&str] = &[
    ";",
    ";a=b",
    ";a%2Fb",
    "%3B",
    "\\",
    "%5C",
    "#",
    "#x",
    "#/../login",
    "%23",
    "?",
    "?a=/../b",
    "%3F",
    ".",
    "%20",
    "%",
    "%25",
    "%00",
    "%09",
    "%0A",
    "%0A",
    "%0D",
    "%0D%0A",
    "%1F",
    "%7F",
    "\t",
    "\x01",
    "\x0b",
    "\x7f",
    "%C2%85",
    "%C2%A0",
    "%FF",
    "%C3",
    "%C0%AF",
    "%E2%82",
];

/// What goes before the path.
const STARTS: &[&str] = &[
    "http://localhost",
    "HTTP://localhost:80",
    "http://a@localhost",
    "//localhost",
    "x:",
    "http:",
];

/// The forms of the root, and targets that are no path.
const ROOTS: &[&str] =
    &["/", "//", "/.", "/..", "/%2F", "%2F", "/;", "/#", "/?", "?", "#", "*", "http://localhost"];

/// Each route with each ordinary parameter, also with a last slash and a query. Each path has one of `prefixes`.
pub(crate) fn ordinary(prefixes: &[&str]) -> BTreeSet<Vec<u8>> {
    let mut targets = BTreeSet::new();
    for prefix in prefixes {
        targets.insert(format!("{prefix}/health/live").into());
        for (route, value) in ROUTES.iter().flat_map(|it| ORDINARY.iter().map(move |id| (it, id))) {
            let path = route.spell(prefix, value.as_bytes());
            for end in ["", "/", "?next=%2F..%2Fa;b"] {
                targets.insert([&path, end.as_bytes()].concat());
            }
        }
    }
    targets
}

/// So many different targets, each a few bends away from a path that starts with one of `prefixes`.
pub(crate) fn generate(seed: u64, count: usize, prefixes: &[&str]) -> BTreeSet<Vec<u8>> {
    let rng = &mut Rng::with_seed(seed);
    let mut targets: BTreeSet<Vec<u8>> = ROOTS.iter().map(|&root| root.into()).collect();
    while targets.len() < count {
        let prefix = rng.choice(prefixes).unwrap();
        let values = *rng.choice(&[&ORDINARY[..3], ORDINARY, ODD]).unwrap();
        let mut target = match rng.usize(..12) {
            0 => format!("{prefix}/health/live").into(),
            _ => rng.choice(&ROUTES).unwrap().spell(prefix, pick(rng, values)),
        };
        for _ in 0..rng.usize(1..=4) {
            bend(rng, &mut target);
        }
        match rng.usize(..24) {
            0..3 => target = [pick(rng, STARTS), &target].concat(),
            3 if target.len() > 1 => _ = target.remove(0),
            _ => {}
        }
        targets.insert(target);
    }
    targets
}

fn bend(rng: &mut Rng, target: &mut Vec<u8>) {
    let slashes: Vec<_> = (0..target.len()).filter(|&at| target[at] == b'/').collect();
    let boundary = slashes.get(rng.usize(..=slashes.len())).copied().unwrap_or(target.len());
    let (anywhere, end) = (rng.usize(..target.len()), target.len());
    let (place, text) = match rng.usize(..12) {
        0..4 => (boundary..boundary, pick(rng, DETOURS).to_vec()),
        4..6 if (1..end).contains(&boundary) => {
            (boundary..boundary + 1, pick(rng, SLASHES).to_vec())
        }
        4..8 if anywhere > 0 => {
            (anywhere..anywhere + 1, format!("%{:02X}", target[anywhere]).into())
        }
        8 => (anywhere..anywhere, pick(rng, SCRAPS).to_vec()),
        9 => (boundary..boundary, pick(rng, SCRAPS).to_vec()),
        _ => (end..end, pick(rng, SCRAPS).to_vec()),
    };
    target.splice(place, text);
}

fn pick(rng: &mut Rng, texts: &[&'static str]) -> &'static [u8] {
    rng.choice(texts).unwrap().as_bytes()
}
