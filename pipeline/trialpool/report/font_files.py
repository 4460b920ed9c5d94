"""Find the installed fonts without matplotlib, which never updates its own list of them.

A run with nothing to do also looks for fonts, so this module imports no library.
"""

import os
from pathlib import Path

_FOLDERS = (
    *("~/.fonts", "~/.local/share/fonts", "$XDG_DATA_HOME/fonts"),
    *("/usr/share/fonts", "/usr/local/share/fonts"),
    *("~/Library/Fonts", "/Library/Fonts", "/System/Library/Fonts"),
    *("$WINDIR/Fonts", "$LOCALAPPDATA/Microsoft/Windows/Fonts"),
)


def installed_fonts() -> list[str]:
    """Return the paths of the font files in the usual folders of Linux, macOS and Windows."""
    folders = (os.path.expanduser(os.path.expandvars(name)) for name in _FOLDERS)  # noqa: PTH111
    paths = {
        str(Path(parent, name))
        for folder in folders
        if Path(folder).is_absolute()
        for parent, _, names in os.walk(folder)
        for name in names
        if name.lower().endswith((".ttf", ".ttc", ".otf"))
    }
    return sorted(paths)
