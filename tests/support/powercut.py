"""What a disk would hold if the power failed, at each write, sync and rename of a program.

A file's content is on the disk only as of its last sync. So are a folder's names, except that the
system may write them earlier of its own accord, and in any order.
"""

import os
import stat
from pathlib import Path

# Which folders' names reached the disk unasked. The middle two put a record ahead of its data.
EARLY_FOLDERS = {
    "none": lambda path: False,
    "the catalog and the stores' roots": lambda path: len(path.parts) <= 2,
    "the checkpoints": lambda path: path.name == "restart",
    "all": lambda path: True,
}


class Recording:
    """Watches `root`, which holds one catalog. `skips(path)` says which syncs to leave out."""

    def __init__(self, root, patch, skips=lambda path: False):
        self.root, self.images, self.note = Path(root).absolute(), {}, None
        self._now, self._synced, self._held, self._paths = {}, {}, {}, {}
        self._top = self._scan(self.root)
        self._synced = dict(self._now)
        for name in "replace", "rename", "mkdir", "unlink", "rmdir":
            patch.setattr(os, name, self._watched(getattr(os, name)))

        def sync(descriptor):
            self.look()
            inode = os.fstat(descriptor).st_ino
            if not skips(self._paths[inode]):
                self._synced[inode] = self._now[inode]

        patch.setattr(os, "fsync", self._watched(sync))

    def _watched(self, function):
        def watched(*arguments, **options):
            function(*arguments, **options)
            self.look()

        return watched

    def _scan(self, path):
        status = os.stat(path)
        inode = status.st_ino
        if inode not in self._held:  # an open file's number is not given to another
            self._held[inode] = os.open(path, os.O_RDONLY)
        self._paths[inode] = path
        if stat.S_ISDIR(status.st_mode):
            names = [name for name in os.listdir(path) if name != ".locks"]
            self._now[inode] = {name: self._scan(path / name) for name in names}
        elif len(self._now.get(inode, b"")) != status.st_size or inode not in self._now:
            self._now[inode] = path.read_bytes()
        return inode

    def _files(self, inode, path, is_early):
        if not isinstance(self._now[inode], dict):
            yield path, self._synced.get(inode, b"")
            return
        names = (self._now if is_early(path) else self._synced).get(inode, {})
        is_seen = "zarr.json" in names or path.parent.name != ".staging"
        for name, inner in names.items():
            if is_seen and not name.endswith(".draft") and name != ".discarded":
                yield from self._files(inner, path / name, is_early)

    def look(self):
        """Note each distinct outcome, with the last `note` under which it could come about."""
        self._scan(self.root)
        for is_early in EARLY_FOLDERS.values():
            image = frozenset(self._files(self._top, Path(), is_early))
            self.images.pop(image, None)  # keeps them in the order in which they were last seen
            self.images[image] = self.note

    def close(self):
        for descriptor in self._held.values():
            os.close(descriptor)


def restore(image, root):
    for path, content in image:
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(content)
