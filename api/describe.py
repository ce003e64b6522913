"""Lists Tidegate's public names, which are promises. `scripts/test surface` compares the lists.

To rewrite them after an addition, run `scripts/test-surface --accept`. No line may ever go.
The C ABI has its own, in bindings/c/tests/abi.txt.
"""

import ast
import gzip
import html
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
# Users' code can depend on these, though the compiler implements them unasked.
AUTO_TRAITS = re.compile(r"!?\b(Send|Sync|Unpin) for")
# The keys of these objects in the command's JSON are data, and not names.
MAPS = (".headers", ".key", ".fields")
LIVE_POLICY = """
version = 1
attributes.user = {}
rule = [{ name = "all", key = "user", limit = "2/hour", in_flight = 1 }]
ban.by = "user"
"""
LIVE_COMMANDS = [
    "explain GET / --attr user=ada",
    "usage --attr user=ada",
    "reset --attr user=ada",
    "ban --attr user=ada",
    "unban --attr user=ada --reset",
    "override --attr user=ada --limit 3/hour",
    "metrics",
]


def rust(docs: Path) -> Iterator[str]:
    """Read the signatures off rustdoc's pages, which have only what users can see."""

    def texts(pattern: str, page: str) -> list[str]:
        marked = re.findall(pattern, page, re.DOTALL)
        plain = (
            html.unescape(re.sub(r"<[^>]*>", "", it.replace("<div", " <div"))) for it in marked
        )
        lines = (re.sub(r"Show \d+ \w+|ⓘ", "", " ".join(it.split())) for it in plain)
        return [it.replace("( ", "(").replace(", )", ")").strip() for it in lines]

    for path in sorted(docs.glob("*.*.html"), key=lambda it: it.name.split(".")[1]):
        page = path.read_text().split('id="blanket-implementations"')[0]
        page, _, automatic = page.partition('id="synthetic-implementations"')
        page, _, traits = page.partition('id="trait-implementations"')
        page, *implementors = re.split(r'id="(?:foreign-impls|implementors)"', page, maxsplit=1)
        impls = r'<h3 class="code-header">(.*?)</h3>'
        yield from texts(r'<pre class="rust item-decl">(.*?)</pre>', page)
        members = texts(r'<h4 class="code-header">(pub .*?)</h4>', page)
        members += texts(impls, traits + "".join(implementors))
        members += [it for it in texts(impls, automatic) if AUTO_TRAITS.search(it)]
        yield from (f"    {it}" for it in sorted(members) if "StructuralPartialEq" not in it)
    manifest = (ROOT / "crates/tidegate/Cargo.toml").read_text()
    features = manifest.split("[features]")[1].split("\n[")[0]
    yield from (
        f"feature {it}" for it in sorted(re.findall(r"^([\w-]+) =", features, re.MULTILINE))
    )


def python() -> Iterator[str]:
    """Read the package and its stubs, which stubtest holds to the native module."""

    def is_public(name: str) -> bool:
        hooks = ("__init_subclass__", "__getstate__", "__setstate__")
        return not name.startswith("_") or (name.endswith("__") and name not in hooks)

    def flattened(node: ast.ClassDef) -> tuple[list[str], list[ast.stmt]]:
        """Give a class's bases and members, with a private base's members in its place."""
        bases, members = [], list(node.body)
        for base in map(ast.unparse, node.bases):
            if hidden := hidden_classes.get(base.partition("[")[0]):
                members += flattened(hidden)[1]
            else:
                bases.append(base)
        return bases, members

    def describe(node: ast.stmt, indent: str) -> Iterator[str]:
        if isinstance(node, ast.ClassDef):
            bases, members = flattened(node)
            yield f"{indent}class {node.name}({', '.join(bases)})"
            yield from sorted(line for it in members for line in describe(it, indent + "    "))
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and is_public(node.name):
            marks = [f"@{ast.unparse(it)} " for it in node.decorator_list]
            marks += ["async "] * isinstance(node, ast.AsyncFunctionDef)
            returns = ast.unparse(node.returns) if node.returns else "None"
            yield f"{indent}{''.join(marks)}def {node.name}({ast.unparse(node.args)}) -> {returns}"
        elif isinstance(node, ast.AnnAssign) and indent and is_public(ast.unparse(node.target)):
            yield indent + ast.unparse(node)

    package = ROOT / "bindings/python/python/tidegate"
    trees = {it.stem: ast.parse(it.read_text()).body for it in sorted(package.glob("*.py*"))}
    hidden_classes = {it.name: it for it in trees["_httpx"] if isinstance(it, ast.ClassDef)}
    for module, tree in trees.items():
        if not is_public(module) or module == "__main__":
            continue
        yield f"module tidegate.{module}".removesuffix(".__init__")
        (names,) = (
            ast.literal_eval(it.value)
            for it in tree
            if isinstance(it, ast.Assign) and ast.unparse(it.targets[0]) == "__all__"
        )
        private = [it for name, body in trees.items() if not is_public(name) for it in body]
        # The fields of a typed dictionary are some constructor's keyword arguments.
        if module == "__init__":
            names += re.findall(r"Unpack\[(\w+)", "".join(map(ast.unparse, private)))
        for name in sorted(set(names)):
            found = [it for it in tree + private if getattr(it, "name", None) == name]
            yield from describe(found[0], "  ") if found else [f"  {name}"]


def command(binary: Path) -> Iterator[str]:
    """Ask the command for its flags, and for the fields of its JSON."""

    def run(*args: str) -> str:
        return subprocess.check_output([binary, *args], cwd=ROOT, text=True)

    def fields(value: object, path: str) -> Iterator[str]:
        if isinstance(value, list):
            yield from (line for it in value for line in fields(it, f"{path}[]"))
        elif isinstance(value, dict) and not path.endswith(MAPS):
            yield from (line for key, it in value.items() for line in fields(it, f"{path}.{key}"))
        else:
            yield path

    for name in re.findall(r"^  (?!help)(\w+)  ", run("--help"), re.MULTILINE):
        flags = re.findall(r"^ +((?:-\w, )?--[\w-]+(?: <[^>]*>)?)", run(name, "-h"), re.MULTILINE)
        yield from sorted(f"tidegate {name} {it}" for it in flags)
    for rules in (["--limit", "30/minute"], ["--policy", "examples/policies/ticketing.toml"]):
        for output in ("--json", "--each"):
            lines = run("replay", *rules, output, "examples/sample.log").splitlines()
            path = f"tidegate replay {rules[0]} {output} prints "
            yield from sorted({it for line in lines for it in fields(json.loads(line), path)})

    def report(name: str, *args: str) -> list[str]:
        value = json.loads(run(name, *args, "--json"))
        return sorted(set(fields(value, f"tidegate {name} --json prints ")))

    yield from report("suggest", "examples/sample.log")
    with tempfile.TemporaryDirectory() as folder:
        state, policy = Path(folder, "state"), Path(folder, "policy.toml")
        fixture = ROOT / "crates/tidegate/tests/file/version-1-operator.gz"
        state.write_bytes(gzip.decompress(fixture.read_bytes()))
        policy.write_text(LIVE_POLICY)
        for line in LIVE_COMMANDS:
            yield from report(*line.split(), f"--policy={policy}", f"--store={state.as_uri()}")


def policy() -> Iterator[str]:
    """Walk the schema, which a test holds to the parser."""
    root = json.loads((ROOT / "docs/policy.schema.json").read_text())

    def walk(schema: dict[str, Any], path: str) -> Iterator[str]:
        if "$ref" in schema:
            _, section, name = schema["$ref"].split("/")
            yield from walk(root[section][name], path)
        yield from (f"{path} = {json.dumps(it)}" for it in schema.get("enum", []))
        named = {**schema.get("properties", {}), "*": schema.get("additionalProperties")}
        for name, inner in named.items():
            if isinstance(inner, dict):
                yield f"{path}.{name}"
                yield from walk(inner, f"{path}.{name}")
        others = [it for key in ("oneOf", "anyOf", "allOf") for it in schema.get(key, [])]
        for inner in filter(None, [schema.get("items"), *others]):
            yield from walk(inner, path)

    yield from sorted({it.lstrip(".") for it in walk(root, "")})


def main() -> None:
    """Take Cargo's target folder, and the folder to write to."""
    target, folder = map(Path, sys.argv[1:])
    listings = {
        "rust": rust(target / "doc/tidegate"),
        "python": python(),
        "command": command(target / "debug/tidegate"),
        "policy": policy(),
    }
    for name, lines in listings.items():
        (folder / f"{name}.txt").write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    main()
