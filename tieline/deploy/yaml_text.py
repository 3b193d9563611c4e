"""YAML in which text stays text, for parsers of YAML 1.1 and 1.2 alike."""

import re
from collections.abc import Iterable
from typing import Any

import yaml

# PyYAML would leave 1e3, 0o7 and y bare, which Go's parsers read as numbers and a truth value.
_BARE = re.compile(r"(\./|/|--|x-|[A-Za-z]\w)[\w./:=-]*", re.ASCII)


class Shared(dict[str, Any]):
    """A mapping that is written once, under this anchor, and merged into others by `MERGE: it`."""

    def __init__(self, anchor: str, values: dict[str, Any]) -> None:
        super().__init__(values)
        self.anchor = anchor


class Inline(list[str]):
    """A list on one line."""


MERGE = type("Merge", (str,), {})("<<")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return not isinstance(data, Shared)

    def generate_anchor(self, node: yaml.Node) -> str:
        return str(vars(node)["anchor"])

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)

    def text(self, text: str) -> yaml.Node:
        style = None if _BARE.fullmatch(text) else "|" if "\n" in text else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)

    def inline(self, items: Inline) -> yaml.Node:
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=True)

    def shared(self, values: Shared) -> yaml.Node:
        node = self.represent_dict(values)
        vars(node)["anchor"] = values.anchor
        return node

    def merge(self, key: str) -> yaml.Node:
        return self.represent_scalar("tag:yaml.org,2002:merge", key)


_Dumper.add_representer(str, _Dumper.text)
_Dumper.add_representer(Inline, _Dumper.inline)
_Dumper.add_representer(Shared, _Dumper.shared)
_Dumper.add_representer(type(MERGE), _Dumper.merge)


def to_yaml(comment: str, documents: Iterable[object]) -> str:
    head = "".join(f"# {line}\n" for line in comment.splitlines())
    return head + yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=2**30)


def literal(text: str) -> str:
    """Compose and Kubernetes both substitute variables after a single $, and read $$ as $."""
    return text.replace("$", "$$")
