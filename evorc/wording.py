"""Numbers in sentences."""


def counted(number: int, one: str, many: str | None = None) -> str:
    """As "1 test" and "1,200 tests". Give `many` if it is not `one` with an s: "rows are"."""
    return f"{number:,} {agreeing(number, one, many)}"


def agreeing(number: int, one: str, many: str | None = None) -> str:
    """The words that go with `number`, without it."""
    return one if number == 1 else many or f"{one}s"
