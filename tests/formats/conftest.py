import warnings

import pytest


@pytest.fixture(scope="session")
def saved_by_pandapower(tmp_path_factory):
    """Saves a pandapower network, or one of those that pandapower ships, and gives the file."""
    import pandapower
    import pandapower.networks

    folder = tmp_path_factory.mktemp("pandapower")

    def save(name, net=None):
        path = folder / f"{name}.json"
        if net is not None or not path.exists():
            with warnings.catch_warnings(action="ignore"):
                pandapower.to_json(getattr(pandapower.networks, name)() if net is None else net, str(path))
        return path

    return save
