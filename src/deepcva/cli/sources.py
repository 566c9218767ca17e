"""Where Hydra finds configs: the user's folders and ours. These are Hydra plugins."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigLoadError, ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, OmegaConf

from deepcva.cli import stored

SCHEME = "folder"


class FolderSource(ConfigSource):
    """YAML files in a folder. Hydra's own source misses a `# @package` line behind a byte-order mark."""

    def __init__(self, provider: str, path: str) -> None:
        super().__init__(provider=provider, path=path)
        self.folder = Path(self.path)

    @staticmethod
    def scheme() -> str:
        return SCHEME

    def _file(self, config_path: str) -> Path:
        return self.folder / (config_path if config_path.endswith(".yaml") else f"{config_path}.yaml")

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._file(config_path)
        if not path.is_file():
            raise ConfigLoadError(f"Config not found: {path}")
        text = path.read_text(encoding="utf-8-sig")
        config: Any = OmegaConf.create(text)
        if isinstance(config, DictConfig) and text.startswith(stored.HEADER):
            config = stored.with_added_keys(config)
        header = self._get_header_dict(text)
        return ConfigResult(provider=self.provider, path=self.full_path(), config=config, header=header)

    def available(self) -> bool:
        return self.folder.is_dir()

    def is_group(self, config_path: str) -> bool:
        return (self.folder / config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        entries = list((self.folder / config_path).iterdir())
        groups = [entry.name for entry in entries if entry.is_dir() and not entry.name.startswith((".", "__"))]
        configs = [entry.stem for entry in entries if entry.suffix == ".yaml"]
        wanted = {ObjectType.GROUP: groups, ObjectType.CONFIG: configs, None: groups + configs}
        return sorted(set(wanted[results_filter]))


class Folders(SearchPathPlugin):
    searched: ClassVar[Sequence[Path]] = ()

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in self.searched:
            search_path.append("deepcva", f"{SCHEME}://{folder}")


def register(folders: Sequence[Path]) -> None:
    """The first of `folders` that has a config supplies it."""
    Folders.searched = folders
    for plugin in (FolderSource, Folders):
        Plugins.instance().register(plugin)
