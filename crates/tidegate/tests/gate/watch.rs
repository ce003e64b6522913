//! A gate that reloads its file by itself.

use std::fs::{self, File};
use std::path::Path;
use std::time::SystemTime;

use tidegate::{Gate, GateErrorKind, ManualClock};

use crate::{Rig, START, seconds, stores, versioned, with_request};

/// Dates it long ago, so that it cannot be half written.
fn write(path: &Path, limit: &str) {
    fs::write(path, versioned(&format!("rule = [{{ name = 'a', key = [], limit = '{limit}' }}]")))
        .unwrap();
    File::options().write(true).open(path).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
}

fn watching(path: &Path) -> Rig {
    let clock = ManualClock::new(START * 1_000_000_000);
    let builder = Gate::builder().store(&stores::fresh()).max_keys(10).clock(clock.clone());
    Rig { gate: builder.watch(true).open(path).unwrap(), clock }
}

fn limit_a_second_later(gate: &Rig) -> Option<u64> {
    gate.wait(seconds(1));
    with_request("GET /", |it| stores::block_on(gate.check_async(it))).limit()
}

#[test]
fn it_sees_a_write_in_place_and_an_editors_rename() {
    let folder = tempfile::tempdir().unwrap();
    let (path, draft) = (folder.path().join("policy.toml"), folder.path().join("draft"));
    write(&path, "5/day");
    let gate = watching(&path);
    assert_eq!(limit_a_second_later(&gate), Some(5));

    write(&path, "6/day");
    assert_eq!((gate.look("GET /").limit(), limit_a_second_later(&gate)), (Some(5), Some(6)));
    write(&draft, "7/day");
    fs::rename(&draft, &path).unwrap();
    assert_eq!([(); 2].map(|()| limit_a_second_later(&gate)), [Some(7); 2]);
    assert_eq!((gate.stats().reloads, gate.look("GET /").remaining()), (2, Some(3)));
}

/// The file is a link into `..data`, which is a link that is swapped for one to a new folder.
#[cfg(unix)]
#[test]
fn it_sees_kubernetes_swap_a_config_map() {
    use std::os::unix::fs::symlink;

    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    let publish = |version: &str, limit| {
        fs::create_dir(at(version)).unwrap();
        write(&at(version).join("policy.toml"), limit);
        symlink(version, at("..data_tmp")).unwrap();
        fs::rename(at("..data_tmp"), at("..data")).unwrap();
    };
    publish("..1", "5/day");
    symlink("..data/policy.toml", at("policy.toml")).unwrap();
    let gate = watching(&at("policy.toml"));
    publish("..2", "6/day");
    fs::remove_dir_all(at("..1")).unwrap();
    assert_eq!(limit_a_second_later(&gate), Some(6));
}

#[test]
fn a_bad_or_missing_file_is_reported_once_and_leaves_the_old_policy() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("policy.toml");
    write(&path, "50/day");
    let gate = watching(&path);

    write(&path, "60/dya");
    assert_eq!([(); 3].map(|()| limit_a_second_later(&gate)), [Some(50); 3]);
    assert!(gate.warnings()[0].contains("policy.toml:2:"), "{:?}", gate.warnings());
    fs::remove_file(&path).unwrap();
    assert_eq!([(); 3].map(|()| limit_a_second_later(&gate)), [Some(50); 3]);
    assert!(gate.warnings()[0].starts_with("the old policy stays in force: cannot read"));

    write(&path, "70/day");
    assert_eq!(limit_a_second_later(&gate), Some(70));
    assert_eq!((gate.stats().failed_reloads, gate.warnings().len()), (2, 0));
}

#[test]
fn a_text_cannot_be_watched() {
    let error = Gate::builder().watch(true).build("version = 1").unwrap_err();
    assert_eq!(error.kind(), GateErrorKind::InvalidArgument);
}
