"""Reads and works a report that is open in a browser."""


def rows(page, table):
    return page.locator(f".run:visible {table} tbody tr").evaluate_all(
        "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.innerText.trim()))"
    )


def shown(page, key):
    return float(page.locator(f".run:visible [data-show={key}]").inner_text().replace(",", ""))


def slot_shown(page):
    return int(page.locator(".slot:visible").input_value())


def go_to(page, slot):
    page.locator(".slot:visible").fill(str(slot))
    page.keyboard.press("Enter")


def cells(page, title):
    """A table's cells, as a dictionary for each row, by the first line of each heading."""
    table = page.locator(f'table[aria-label="{title}"]').first
    table.evaluate("(table) => table.closest('details')?.setAttribute('open', '')")
    heads, *body = table.evaluate(
        "(table) => [...table.rows].map((r) => [...r.cells].map((c) => c.innerText))"
    )
    return [dict(zip((head.partition("\n")[0] for head in heads), row, strict=True)) for row in body]
