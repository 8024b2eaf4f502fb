//! The top-level modules of a crate import one way.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

type Imports = BTreeMap<String, BTreeSet<String>>;

fn source_of(package: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../crates").join(package).join("src")
}

/// The first name of each path that follows `root`, such as `a` and `b` in `crate::{a::c, b}`.
fn names_after(code: &str, root: &str) -> Vec<String> {
    let name = |text: &str| -> String {
        text.trim_start().chars().take_while(|&c| c.is_alphanumeric() || c == '_').collect()
    };
    let mut names = Vec::new();
    for rest in code.split(root).skip(1) {
        let mut depth = 0;
        names.push(name(rest));
        for (at, character) in rest.char_indices().take_while(|_| rest.starts_with('{')) {
            depth += i32::from(character == '{') - i32::from(character == '}');
            match (depth, character) {
                (0, _) => break,
                (1, '{' | ',') => names.push(name(&rest[at + 1..])),
                _ => {}
            }
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

/// Adds what a file or a folder imports. `depth` is how far its module is below the crate's root.
fn gather(path: &Path, depth: usize, into: &mut BTreeSet<String>) {
    if path.is_dir() {
        for entry in fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()) {
            gather(&entry, depth + usize::from(!entry.ends_with("mod.rs")), into);
        }
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        let text = fs::read_to_string(path).unwrap();
        let lines = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        let code = Vec::from_iter(lines).join("\n");
        into.extend(names_after(&code, "crate::"));
        // Within a file's tests `super` is the file itself.
        let outside_tests = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
        into.extend(names_after(outside_tests, &"super::".repeat(depth)));
    }
}

fn imports_of(package: &str) -> Imports {
    let mut imports = Imports::new();
    for entry in fs::read_dir(source_of(package)).unwrap().map(|entry| entry.unwrap().path()) {
        let module = entry.file_stem().unwrap().to_str().unwrap().to_owned();
        if module != "lib" && module != "main" {
            let used = imports.entry(module.clone()).or_default();
            gather(&entry, 1, used);
            used.remove(&module);
        }
    }
    imports
}

/// The modules that are in a circle, or import one that is.
fn entangled(mut imports: Imports) -> Vec<String> {
    loop {
        let left = BTreeSet::from_iter(imports.keys().cloned());
        imports.retain(|_, used| !used.is_disjoint(&left));
        if imports.len() == left.len() {
            return Vec::from_iter(left);
        }
    }
}

#[test]
fn each_layer_of_the_store_imports_only_from_those_below_it() {
    let (root, imports) =
        (fs::read_to_string(source_of("store").join("lib.rs")), imports_of("store"));
    let mut below = BTreeSet::new();
    // A paragraph of `mod` lines is one layer.
    for paragraph in root.unwrap().split("\n\n") {
        let declared = paragraph
            .lines()
            .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod "));
        let layer = Vec::from_iter(declared.map(|name| name.trim_end_matches(';').to_owned()));
        for module in &layer {
            // This also refuses a name that the root re-exports, which would hide where it is from.
            let upwards = Vec::from_iter(imports[module].difference(&below));
            assert!(upwards.is_empty(), "`{module}` imports {upwards:?}, which is not below it");
        }
        below.extend(layer);
    }
    assert_eq!(below, BTreeSet::from_iter(imports.into_keys()));
}

#[test]
fn the_modules_of_the_command_form_no_circle() {
    let imports = imports_of("cli");
    assert!(imports["commands"].contains("admin"));
    assert_eq!(entangled(imports), [""; 0]);
}

#[test]
fn a_circle_is_found_however_it_is_spelt() {
    let names = names_after("use crate::{a::{x, y}, b};\nfn f() { crate::c::g() }", "crate::");
    assert_eq!(names, ["a", "b", "c"]);
    let uses = |module: &str, used: &str| (module.to_owned(), BTreeSet::from([used.to_owned()]));
    let imports = [uses("a", "b"), uses("b", "c"), uses("c", "a"), uses("d", "std")];
    assert_eq!(entangled(imports.into()), ["a", "b", "c"]);
}
