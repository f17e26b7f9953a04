"""Checks responses against openapi.yaml."""

import json
import re
from pathlib import Path

import jsonschema
import yaml

ROOT = Path(__file__).resolve().parents[2]
METHODS = ("get", "put", "post", "delete")
SPEC = yaml.load((ROOT / "openapi.yaml").read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
OPERATIONS = {
    (method.upper(), path): item[method]
    for path, item in SPEC["paths"].items()
    for method in METHODS
    if method in item
}


def resolve(node):
    while "$ref" in node:
        keys = node["$ref"].split("/")[1:]
        node = SPEC
        for key in keys:
            node = node[key]
    return node


def validate(value, schema):
    resolver = jsonschema.RefResolver("", SPEC)
    jsonschema.Draft202012Validator(schema, resolver=resolver).validate(value)


def operation_for(method, path):
    for (known_method, template), operation in OPERATIONS.items():
        pattern = re.sub(r"\{\w+\}", "[^/]+", template)
        if method == known_method and re.fullmatch(pattern, path.partition("?")[0]):
            return operation
    return None


def refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


def check_response(method, path, response):
    """The status, headers, media type and body must all be ones that the operation declares."""
    operation = operation_for(method, path)
    if operation is None:
        if response.status < 400:
            assert method in ("HEAD", "OPTIONS"), f"{method} {path} is not in openapi.yaml"
            return
        declared = SPEC["components"]["responses"]["Problem"]
    else:
        responses = operation["responses"]
        declared = responses.get(str(response.status)) or responses.get(
            f"{response.status // 100}XX"
        )
        assert declared, f"{method} {path} does not declare status {response.status}"
    declared = resolve(declared)
    for name, header in declared.get("headers", {}).items():
        assert name in response.headers or not header.get("required"), f"{name} is missing"
    if "content" not in declared or method == "HEAD":
        assert response.body == b""
        return
    media_type = response.headers.get_content_type()
    assert media_type in declared["content"], f"{method} {path} does not declare {media_type}"
    if media_type.endswith("json"):
        document = json.loads(response.body, parse_constant=refuse_constant)
        validate(document, declared["content"][media_type]["schema"])
        if media_type == "application/problem+json":
            assert document["status"] == response.status
