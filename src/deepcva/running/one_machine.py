"""Where Lightning is told that a run's processes are."""

from lightning.fabric.plugins.environments import LightningEnvironment


class OneMachine(LightningEnvironment):
    """Processes that this run starts itself. A job under Slurm is still a run of its own."""

    def teardown(self) -> None:
        """Lightning would clear WORLD_SIZE after each trial, but the processes go on together."""
