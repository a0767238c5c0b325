"""Join the other hosts of a run, and part from them."""

import contextlib
import dataclasses
import os
import signal
import sys
from typing import Annotated

from ._compile_cache import use_compile_cache
from ._flags import scale_flag

_joined = False


@dataclasses.dataclass
class HostFlags:
    distributed: Annotated[
        bool, scale_flag("Share the work among the hosts of a Slurm or MPI job.")
    ] = False
    coordinator: Annotated[
        str | None, scale_flag("Host 0, for hosts started by hand.", "ADDRESS:PORT")
    ] = None
    hosts: Annotated[int | None, scale_flag("How many hosts were started by hand.", "N")] = None
    host_index: Annotated[int | None, scale_flag("This host's number, from 0.", "I")] = None

    def join(self) -> int:
        """This host's number."""
        global _joined
        by_hand = (self.coordinator, self.hosts, self.host_index)
        if not self.distributed and by_hand == (None, None, None):
            return 0
        if by_hand != (None, None, None) and (
            None in by_hand or self.host_index not in range(self.hosts or 0)
        ):
            raise ValueError(
                "--coordinator, --hosts and --host-index go together, with the index below --hosts."
            )
        use_compile_cache()
        import jax

        from .._core._jax_internals import several_hosts

        # That service takes SIGTERM for itself, and so a scheduler could not stop the run.
        with contextlib.suppress(AttributeError):
            jax.config.update("jax_enable_preemption_service", False)
        # Python's handler could not run during the wait for the others, and nothing is lost yet.
        handler = signal.signal(signal.SIGTERM, signal.SIG_DFL)
        jax.distributed.initialize(*by_hand)
        signal.signal(signal.SIGTERM, handler)
        _joined = True
        # The first exchange prints a greeting, which must not end up in the JSON.
        stdout = os.dup(1)
        os.dup2(2, 1)
        try:
            several_hosts().sync_global_devices("acc-jax")
        finally:
            os.dup2(stdout, 1)
            os.close(stdout)
        return jax.process_index()


def part() -> None:
    """Once the results are gathered. JAX aborts a host that the others wait long for at exit."""
    global _joined
    if _joined:
        import jax

        jax.distributed.shutdown()
        _joined = False


def leave_if_joined(code: int) -> None:
    """End a failed run at once. JAX's exit would wait for hosts that are still at work."""
    if _joined:
        sys.stdout.flush()
        os._exit(code)
