"""The subcommand that shows or clears the store of compiled parts."""

import os
from argparse import Namespace

from ..store.disk import MOST_BYTES, STORE_VARIABLE, chosen_store
from .printing import printable, row


def run_store(options: Namespace) -> None:
    store = chosen_store(options.store)
    if store.folder is None:
        print(f"There is no store. Name a folder in {STORE_VARIABLE}, or with --store.")
        return
    if store.folder.exists() and not store.folder.is_dir():
        raise NotADirectoryError(f"{store.folder} is a file, so no part is kept; name a folder")
    row("folder", printable(str(store.folder)))
    if options.clear:
        count = len(store.files())
        store.trim(0)
        row("removed", f"{count} parts")
    sizes = [file.size_bytes for file in store.files()]
    row("holds", f"{len(sizes)} parts, {sum(sizes) / 1e6:.1f} MB of {MOST_BYTES / 1e6:g} MB")
    nearest = next(folder for folder in (store.folder, *store.folder.parents) if folder.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        print("It cannot be written, so no new part is kept.")
