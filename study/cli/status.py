"""study status"""

from study.cli.options import AsJson, Store, text_width


def command(store: Store, as_json: AsJson = False) -> None:
    """Show progress and the count of each status."""
    from study.analysis.table import Column, Table, count, percent
    from study.analysis.writers import strict_json, write
    from study.base.status import WORDS
    from study.store import read_progress

    progress = read_progress(store)
    if as_json:
        print(strict_json(progress))
        return
    done, total, methods = progress["done"], progress["total"], progress["methods"]
    columns = [Column("method", list(methods), label=True)] + [
        Column(word.replace("_", "\n"), [method["counts"][word] for method in methods.values()], count)
        for word in WORDS
        if word in ("pending", "ok") or progress["counts"][word]
    ]
    title = f"{progress['name']}: {done:,} of {total:,} designs done ({percent(done / total)})"
    print(write([Table(title, columns)], "table", text_width()))
