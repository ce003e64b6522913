//! Tells quickly that a path means the same to all routers.

use crate::gate::bounds::PATH_BYTES;

/// The bytes that are looked at together, twice over.
const LANES: usize = 8;

/// The target's path, if it has nothing that routers differ on but a slash at its end.
#[inline(always)]
pub(in crate::gate) fn plain(target: &[u8]) -> Option<&[u8]> {
    if !target.starts_with(b"/") {
        return None;
    }
    let mut clear = 0;
    while let Some(last) = target.len().checked_sub(LANES + 1).filter(|_| clear < PATH_BYTES) {
        // Near the end the two runs overlap each other, and what came before.
        let starts = [clear.min(last), (clear + LANES).min(last)];
        if any_stops(starts.map(|start| target[start..].first_chunk().unwrap_or(&[0; LANES + 1]))) {
            break;
        }
        if starts[1] == last && target.len() <= PATH_BYTES {
            return Some(target);
        }
        clear = starts[1] + LANES;
    }
    finish(target, clear)
}

/// Goes on a byte at a time from after the one at `clear`.
fn finish(target: &[u8], clear: usize) -> Option<&[u8]> {
    let mut pairs = target.get(clear..target.len().min(PATH_BYTES + 1))?.windows(2);
    match pairs.position(|pair| stops(pair[0], pair[1])).map(|at| clear + at + 1) {
        Some(end) => (target[end] == b'?').then(|| &target[..end]),
        None => (target.len() <= PATH_BYTES).then_some(target),
    }
}

/// Whether any byte but the first of each run stops a plain path. It has no branch, so that the compiler tests all
/// of them at once.
#[inline(always)]
fn any_stops(runs: [&[u8; LANES + 1]; 2]) -> bool {
    let lanes = |from: usize| {
        let [low, high] =
            runs.map(|run| run[from..].first_chunk().map_or(0, |it| u64::from_le_bytes(*it)));
        (u128::from(high) << 64 | u128::from(low)).to_le_bytes()
    };
    lanes(0)
        .into_iter()
        .zip(lanes(1))
        .fold(false, |any, (previous, byte)| any | stops(previous, byte))
}

/// Whether the byte starts a query, or is one that routers differ on.
#[inline(always)]
fn stops(previous: u8, byte: u8) -> bool {
    let is = |it: u8| byte == it;
    let is_odd = (byte <= b' ') | is(b'#') | is(b'%') | is(b';') | is(b'\\') | is(0x7f);
    is_odd | is(b'?') | (previous == b'/') & (is(b'/') | is(b'.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_odd_byte_or_a_query_is_found_wherever_it_is() {
        for (before, after) in (0..40).flat_map(|before| (0..20).map(move |after| (before, after)))
        {
            let (path, rest) = (format!("/{}", "a".repeat(before)), "b".repeat(after));
            for odd in ["%", "\n", " ", "#", ";", "\\", "\x7f", "//", "/."] {
                assert_eq!(plain(format!("{path}{odd}{rest}").as_bytes()), None);
                assert_eq!(plain(format!("{path}?{rest}{odd}").as_bytes()), Some(path.as_bytes()));
            }
            let whole = format!("{path}a.é/{rest}");
            assert_eq!(plain(whole.as_bytes()), Some(whole.as_bytes()));
        }
    }

    #[test]
    fn the_longest_path_is_plain_and_one_longer_is_not() {
        for (len, query) in
            (PATH_BYTES - 20..PATH_BYTES + 40).flat_map(|it| [(it, ""), (it, "?a=bcdefgh")])
        {
            let target = format!("/{}{query}", "a".repeat(len - 1));
            assert_eq!(
                plain(target.as_bytes()).map(<[u8]>::len),
                Some(len).filter(|_| len <= PATH_BYTES)
            );
        }
    }
}
