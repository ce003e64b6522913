//! Names and files that are refused.

use std::os::unix::fs::{MetadataExt, symlink};

use tidegate::{Algorithm, ErrorKind, Gate, GateErrorKind, Limiter, ManualClock};

use crate::{BANNING, Place, START};

fn good_bytes() -> Vec<u8> {
    let place = Place::new();
    assert!(place.limiter("1/hour", Algorithm::Gcra, &ManualClock::new(START)).allow("key"));
    place.bytes()
}

#[track_caller]
fn assert_refused(place: &Place, why: &str) {
    let error = place.builder("1/hour", Algorithm::Gcra).build().unwrap_err();
    let expected = format!("cannot use the state file {:?}: {why}", place.path());
    assert!(error.to_string().starts_with(&expected), "{error}");
    assert_eq!(error.kind(), ErrorKind::Store);
    let error = Gate::builder().store(&place.store()).build(BANNING).unwrap_err();
    assert_eq!(error.kind(), GateErrorKind::Store);
}

#[track_caller]
fn assert_refused_untouched(bytes: &[u8], why: &str) {
    let place = Place::holding(bytes);
    assert_refused(&place, why);
    assert!(place.bytes() == bytes, "the file was changed");
}

#[test]
fn a_new_file_is_its_owners_alone_and_has_all_of_its_blocks() {
    let place = Place::new();
    drop(place.builder("1/hour", Algorithm::Gcra).build().unwrap());
    let file = place.path().metadata().unwrap();
    assert_eq!(file.mode() & 0o7777, 0o600);
    assert!((23_000_000..25_000_000).contains(&file.len()) && file.blocks() * 512 >= file.len());
}

#[test]
fn a_foreign_file_is_left_untouched() {
    assert_refused_untouched(b"", "it is empty; name a path that does not exist yet");
    for foreign in [b"x".as_slice(), &[0; 100_000], BANNING.as_bytes()] {
        assert_refused_untouched(foreign, "it is not a Tidegate state file");
    }
}

#[test]
fn a_truncated_file_is_left_untouched() {
    let good = good_bytes();
    for len in [1, 16, 24, 119, 120, 4096, 69_631, 69_632, 70_000, good.len() - 1] {
        assert_refused_untouched(&good[..len], "it is truncated");
    }
}

#[test]
fn a_newer_file_is_left_untouched() {
    let mut newer = good_bytes();
    newer[16] = 2;
    for len in [24, newer.len()] {
        assert_refused_untouched(
            &newer[..len],
            "it has format version 2, and this Tidegate reads 1",
        );
    }
}

#[test]
fn any_change_to_the_header_is_noticed() {
    let good = good_bytes();
    for at in 0..120 {
        let mut changed = good.clone();
        changed[at] ^= 1;
        assert_refused_untouched(&changed, if at < 24 { "it" } else { "its header is damaged" });
    }
}

#[test]
fn what_is_no_file_is_refused() {
    let [folder, device, dangling] = [(); 3].map(|()| Place::new());
    std::fs::create_dir(folder.path()).unwrap();
    assert_refused(&folder, "Is a directory");
    symlink("/dev/null", device.path()).unwrap();
    assert_refused(&device, "it is not a regular file");
    symlink("missing/state", dangling.path()).unwrap();
    assert_refused(&dangling, "No such file");
}

#[test]
fn a_table_too_large_for_the_disk_is_an_error_that_takes_no_space() {
    let place = Place::new();
    let builder = || place.builder("10_000/hour", Algorithm::SlidingLog);
    let error = builder().max_keys(1_000_000_000).build().unwrap_err();
    assert!(error.to_string().contains("its disk is too full"), "{error}");
    assert!(place.bytes().len() < 100_000);
    assert!(builder().max_keys(1).build().unwrap().allow("key"));
}

#[test]
fn a_name_that_is_no_store_says_what_is_one_and_shows_no_password() {
    let error = |store: &str| Limiter::builder("1/s").store(store).build().unwrap_err();
    for (store, shown) in
        [("Memory", "Memory"), ("/tmp/x", "..."), ("reddis://:hunter2@x", "reddis...")]
    {
        let help = "write memory, file://PATH, redis://HOST or rediss://HOST";
        assert_eq!(error(store).to_string(), format!("unknown store {shown:?}; {help}"));
    }
    assert!(error("file://").to_string().starts_with("the file store needs a path"));
    assert_eq!(error(&"m".repeat(8193)).to_string(), "a store's name has at most 8192 bytes");
    assert_eq!(error("").kind(), ErrorKind::InvalidOption);
    assert_eq!(error("file://a\0b").kind(), ErrorKind::Store);

    let store = "redis://:hunter2@host";
    let builders = (Limiter::builder("1/s").store(store), Gate::builder().store(store));
    assert!(!format!("{builders:?}").contains("hunter2"));
}
