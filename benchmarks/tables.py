"""The Markdown tables that the benchmarks print, as they stand in docs/performance.md."""


def figure(value: float) -> str:
    """Two significant digits, or a whole number from 100 on."""
    return f"{value:,.0f}" if value >= 99.5 else f"{value:#.2g}".rstrip(".")


def print_row(*cells: str | int | float) -> None:
    texts = (c if isinstance(c, str) else f"{c:,}" if isinstance(c, int) else figure(c) for c in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def print_head(*names: str) -> None:
    print()
    print_row(*names)
    print_row("---", *["---:"] * (len(names) - 1))


def print_measures(subject: str, rows: list[tuple[str, str]]) -> None:
    print_head(subject, "measured")
    for row in rows:
        print_row(*row)
