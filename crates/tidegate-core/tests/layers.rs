//! Imports run one way through the core: each module names only those that `lib.rs` declares before it.

use std::fs;
use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(folder) => folder.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

#[test]
fn no_module_names_one_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let lib = fs::read_to_string(root.join("lib.rs")).unwrap();
    let layers: Vec<_> =
        lib.lines().filter_map(|it| it.strip_prefix("mod ")?.strip_suffix(';')).collect();
    let mut imports = 0;
    // The loom models come last, and use everything.
    for (height, layer) in layers.iter().enumerate().filter(|(_, it)| **it != "models") {
        for path in sources(&root.join(layer)) {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
            for rest in code.flat_map(|line| line.split("crate::").skip(1)) {
                let named = rest.split(|c: char| !c.is_alphanumeric()).next().unwrap();
                assert!(layers[..=height].contains(&named), "{path:?} names {named}");
                imports += 1;
            }
        }
    }
    assert!(imports > 100);
}
