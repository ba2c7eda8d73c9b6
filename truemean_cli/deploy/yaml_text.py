"""YAML as a person would lay it out: named anchors, short lists on a line, text in blocks."""

from collections.abc import Mapping
from typing import Any

import yaml

MERGE = "<<"


class Shared(dict[str, Any]):
    """A mapping that is written once, under this anchor, and referred to after that."""

    def __init__(self, anchor: str, fields: Mapping[str, Any]) -> None:
        super().__init__(fields)
        self.anchor = anchor


def to_yaml(comment: str, *documents: Mapping[str, Any]) -> bytes:
    """The documents, under a comment."""
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    body = yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=999)
    return (heading + body).encode()


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return not isinstance(data, Shared)

    def generate_anchor(self, node: yaml.Node) -> str:
        return str(vars(node)["anchor"])

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)

    def shared(self, data: Shared) -> yaml.Node:
        node = self.represent_dict(data)
        vars(node)["anchor"] = data.anchor
        return node

    def sequence(self, data: list[Any]) -> yaml.Node:
        short = all(isinstance(item, str | int) for item in data) and len(str(data)) < 60
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=short)

    def text(self, data: str) -> yaml.Node:
        tag = "tag:yaml.org,2002:merge" if data == MERGE else "tag:yaml.org,2002:str"
        return self.represent_scalar(tag, data, style="|" if "\n" in data else None)


_Dumper.add_representer(Shared, _Dumper.shared)
_Dumper.add_representer(list, _Dumper.sequence)
_Dumper.add_representer(str, _Dumper.text)
