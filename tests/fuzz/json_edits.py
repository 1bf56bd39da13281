"""Edits that leave JSON valid. Most byte edits do not, and so never get past the parser."""

import json
import random
import re

_STRING = rb'"(?:[^"\\]|\\.)*+"'
_TOKEN = re.compile(_STRING + rb"|-?\d[\d.eE+-]*|true|false|null")
_MEMBER = re.compile(_STRING + rb"\s*:\s*(?:" + _TOKEN.pattern + rb")")
_ODD_VALUES = [b"null", b"true", b"0", b"-1", b"1.5", b"1e999", b"NaN", b'""', b"[]", b"{}", b"[null]"]


class JsonEditor:
    def __init__(self, target):
        self._tokens = sorted({token for seed in target.SEEDS for token in _TOKEN.findall(seed)})
        self._members = sorted({member for seed in target.SEEDS for member in _MEMBER.findall(seed)})
        self._words = [json.dumps(word)[1:-1].replace("\\\\u", "\\u").encode() for word in target.WORDS]

    def edit(self, data, seed):
        """None if the input holds no JSON."""
        rng, tokens = random.Random(seed), list(_TOKEN.finditer(data))
        if not (tokens and self._members):
            return None
        token = rng.choice(tokens)
        old, cut = token[0], rng.randint(1, max(1, len(token[0]) - 1))
        edits = [rng.choice(self._tokens)]
        if old.startswith(b'"'):
            edits += [old[:cut] + rng.choice(self._words) + old[cut:], old[:cut] + b'"']
        if data[token.end() :].lstrip().startswith(b":"):
            edits.append(rng.choice(self._members) + b"," + old)
        else:
            edits += [rng.choice(_ODD_VALUES), b"[%b]" % old, b"{%b}" % rng.choice(self._members)]
        return data[: token.start()] + rng.choice(edits) + data[token.end() :]
