"""The settings files, for a user's `@hydra.main(config_path="pkg://ecg2ecg.conf", config_name="fit")`."""

from ecg2ecg._workarounds import make_options_on_demand


def _network_file(name: str) -> dict | None:
    from ecg2ecg.settings.model_keys import network_file  # Only a user's network waits for torch.

    return network_file(name)


make_options_on_demand("model", _network_file)
