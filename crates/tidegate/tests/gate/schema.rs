//! The JSON Schema and the manual say what the reader does.

use std::collections::BTreeSet;

use serde_json::Value;
use tidegate::Gate;

use crate::{EXAMPLES, example, versioned};

const SCHEMA: &str = include_str!("../../../../docs/policy.schema.json");
const MANUAL: &str = include_str!("../../../../docs/policy.md");
const RULE: &str = "[[rule]]\nname = 'a'\nkey = 'ip'\nlimit = '1/s'\n";

/// Each table's definition in the schema, and how to get inside one.
fn tables() -> [(&'static str, String); 10] {
    [
        ("", String::new()),
        ("/definitions/rule", RULE.into()),
        ("/definitions/override", format!("{RULE}[[rule.override]]\n")),
        ("/definitions/cost", format!("{RULE}[rule.cost]\n")),
        ("/definitions/routing", "[routing]\n".into()),
        ("/definitions/exemption", "[[exempt]]\n".into()),
        ("/definitions/ban", "[ban]\n".into()),
        ("/definitions/attribute", "[attributes.a]\n".into()),
        ("/definitions/address", "[address]\n".into()),
        ("/definitions/response", "[response]\n".into()),
    ]
}

fn validator() -> impl Fn(&str) -> bool {
    let (mut schemas, mut compiler) = (boon::Schemas::new(), boon::Compiler::new());
    compiler.add_resource("urn:policy", serde_json::from_str(SCHEMA).unwrap()).unwrap();
    let schema = compiler.compile("urn:policy", &mut schemas).unwrap();
    move |policy| schemas.validate(&toml::from_str(policy).unwrap(), schema).is_ok()
}

/// What the reader offers in place of the unknown word in `policy`.
fn choices(policy: &str) -> BTreeSet<String> {
    let error = Gate::new(versioned(policy)).unwrap_err().to_string();
    let (_, choices) = error.split_once("; choose ").unwrap();
    choices
        .trim_start_matches("from ")
        .replace(" or ", ", ")
        .split(", ")
        .map(String::from)
        .collect()
}

#[test]
fn the_schema_and_the_manual_have_the_reader_s_fields_and_words() {
    let schema: Value = serde_json::from_str(SCHEMA).unwrap();
    for (pointer, inside) in tables() {
        let fields = schema.pointer(pointer).unwrap()["properties"].as_object().unwrap();
        assert_eq!(choices(&format!("{inside}zzz = 1")), fields.keys().cloned().collect());
        for (field, definition) in fields {
            assert!(
                [format!("`{field}`"), format!("[{field}]")].iter().any(|it| MANUAL.contains(it)),
                "{field}"
            );
            let Some(words) = definition["enum"].as_array() else { continue };
            let mut offered = choices(&format!("{inside}{field} = 'zzz'"));
            for word in words.iter().map(|word| word.as_str().unwrap()) {
                let dialect = if field == "reset" { "headers = 'none'" } else { "" };
                Gate::new(versioned(&format!("{inside}{field} = '{word}'\n{dialect}"))).unwrap();
                assert!(MANUAL.contains(word), "{word}");
                offered.remove(word);
            }
            assert!(offered.is_empty(), "{offered:?}");
        }
    }
}

#[test]
fn the_examples_and_the_manual_s_policies_are_valid() {
    let blocks = MANUAL.split("```toml\n").skip(1).map(|it| it.split("```").next().unwrap());
    let blocks =
        blocks.map(|it| if it.contains("version = 1") { it.into() } else { versioned(it) });
    let is_valid = validator();
    for policy in EXAMPLES.map(example).into_iter().chain(blocks) {
        Gate::new(&policy).unwrap();
        assert!(is_valid(&policy), "{policy}");
    }
}

#[test]
fn the_schema_and_the_reader_agree_on_types_and_ranges() {
    let is_valid = validator();
    let values = [
        "true", "-1", "0", "128", "129", "399", "400", "599", "600", "1000", "1001", "1.5", "[]",
        "[[]]", "{}",
    ];
    for field in [
        "[address]\nipv6_prefix",
        "[address]\ntrusted_proxies",
        "[response]\nstatus",
        "[response]\nbody",
        "[ban]\nby = 'ip'\nwithin = '1m'\nduration = '1m'\nafter",
        "[ban]\nby",
        "[attributes]\na",
        "[[rule]]\nname = 'b'\nlimit = '1/s'\nkey",
        "[routing]\nignore_case",
        "[routing]\nformat_suffix",
        "[routing]\nmethod_override",
        "[attributes.a]\nquery",
        "[attributes.a]\npath",
        "cost",
        "cost.attribute = 'a'\ncost.default",
        "count_if_status",
        "in_flight",
        "shadow",
        "methods",
        "paths",
        "fallback",
        "group",
        "override",
        "when.a",
    ] {
        for value in values {
            let policy = versioned(&format!("{RULE}{field} = {value}"));
            let loads = Gate::builder().max_keys(1).build(&policy).is_ok();
            assert_eq!(is_valid(&policy), loads, "{field} = {value}");
        }
    }
}
