"""The magics: each parses its text and calls the function of the same name."""

from __future__ import annotations

import keyword
from collections.abc import Callable
from typing import Any

from IPython.core.magic import Magics, line_magic, magics_class
from traitlets import Bool, Int, observe

import nbkin
from nbkin.core._config import config
from nbkin.core._errors import InputError
from nbkin.notebook._arguments import cell_settings, line_arguments
from nbkin.notebook._completion import add_completions
from nbkin.notebook._help import MAGICS, magic_help, overview
from nbkin.notebook._interrupts import shorten, shorten_interrupts
from nbkin.notebook._lines import typed
from nbkin.notebook._tokens import Line, split_line


@magics_class
class NbkinMagics(Magics):
    """nbkin's options."""

    threads = Int(config.threads, min=1, help="Worker threads.").tag(config=True)
    progress = Bool(config.progress, help="Show progress on long work.").tag(config=True)
    static = Bool(config.static, help="Show a table and a picture, not a widget.").tag(config=True)

    @observe("threads", "progress", "static")
    def _pass_on(self, change: Any) -> None:
        setattr(config, change["name"], change["new"])

    @line_magic
    def nbkin(self, line: str = "") -> None:
        """List nbkin's magics."""
        print(overview())


class _Magic:
    """A magic that imports its function, and makes its help, only when they are wanted."""

    # What IPython's decorators no_var_expand and needs_local_scope set.
    _ipython_magic_no_var_expand = True
    needs_local_scope = True

    def __init__(self, name: str, shell: Any) -> None:
        self.__name__, self.shell = name, shell

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(nbkin, self.__name__)

    @property
    def __doc__(self) -> str:  # type: ignore[override]
        return magic_help(self.function)

    def __repr__(self) -> str:
        return f"<nbkin magic {self.__name__}>"

    def __call__(self, line: str, cell: str | None = None, local_ns: Any = None) -> Any:
        namespace = {**self.shell.user_ns, **(local_ns or {})}
        parsed = split_line(line)
        if cell is not None:
            return self._run_cell(parsed, cell, namespace)
        data, flags = line_arguments(self.function, parsed, namespace)
        result = self._call(*data, **flags)
        typed[result] = parsed
        return result

    def _run_cell(self, line: Line, cell: str, namespace: dict[str, Any]) -> Any:
        name = " ".join(line.words)
        if not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(f"Name the variable for the result, as in %%{self.__name__} traj.")
        settings = cell_settings(self.function, cell, namespace)
        _, flags = line_arguments(self.function, Line([], line.flags), namespace, settings)
        result = self._call(**flags)
        self.shell.user_ns[name] = result
        return result

    def _call(self, *data: Any, **flags: Any) -> Any:
        from nbkin.notebook._compiling import compile_notice

        try:
            with compile_notice(self.shell):
                return self.function(*data, **flags)
        except KeyboardInterrupt as interrupt:
            shorten(interrupt)
            raise


def load_ipython_extension(shell: Any) -> None:
    """Register the magics; ``%load_ext nbkin`` calls this."""
    if "NbkinMagics" not in shell.magics_manager.registry:
        shell.register_magics(NbkinMagics)
    for name, (usage, _) in MAGICS.items():
        kind = "cell" if usage.startswith("%%") else "line"
        shell.magics_manager.magics[kind][name] = _Magic(name, shell)
    add_completions(shell)
    shorten_interrupts(shell)
