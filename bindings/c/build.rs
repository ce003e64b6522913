//! Gives the shared library its soname, and keeps it loaded.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        // The number changes only if the promise in docs/c.md is ever broken.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libtidegate.so.1");
        // A Redis store's threads may run for a moment after its handle is freed.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
    }
}
