"""Generated JSON. It has few keys and values, so that documents often have some in common."""

from random import Random

PLANS = [{"pushdown": "off", "workers": 0}, {"pushdown": "always", "workers": 2}]
KEYS = ["a", "b", "ab", "é", "", "0", 'q\\"', "\\u0061"]
SCALARS = [
    *("null", "true", "false", "0", "1", "1.0", "2", "-1", "2.5", "-2.50", "1e2", "1.5E-3", "-0.0"),
    *("12345678901234567890.123", '"a"', '"b"', '""', '"é"', '"1"', '"x\\n\\u0001\\/\\\\"'),
    *('"\\ud83d\\ude00"', '"]},"'),
]
STEPS = ["a", "a", "b", "ab", "é", "0", "0", "1", "-1", "9", "-9", "+1", None]


def document(random: Random, depth: int = 3) -> str:
    return random.choice([array, an_object, an_object, scalar])(random, depth)


def scalar(random: Random, depth: int = 0) -> str:
    return random.choice(SCALARS)


def array(random: Random, depth: int = 3) -> str:
    return "[" + _joined(random, [_part(random, depth) for _ in range(random.randint(0, 4))]) + "]"


def an_object(random: Random, depth: int = 3) -> str:
    keys = random.choices(KEYS, weights=[4, 3, 1, 1, 1, 1, 1, 1], k=random.randint(0, 4))
    return "{" + _joined(random, [f'"{key}" :{_part(random, depth)}' for key in keys]) + "}"


def steps(random: Random) -> list[str | None]:
    return random.choices(STEPS, k=random.choice([0, 1, 1, 1, 2, 2, 3]))


def as_text(*expressions: str) -> list[str]:
    """The client for PostgreSQL would parse a result that is JSON."""
    return [f"({it})::text" for it in expressions]


def _part(random: Random, depth: int) -> str:
    return document(random, depth - 1) if depth > 1 and random.random() < 0.6 else scalar(random)


def _joined(random: Random, parts: list[str]) -> str:
    return random.choice([",", ", ", " ,\n"]).join(parts) + random.choice(["", " "])
