"""Save a Stable-Baselines3 model as a policy file that runs without that library."""

import os
from pathlib import Path

from prosumer_env.errors import InputError
from prosumer_env.results.files import write_together
from prosumer_env.saved_policies.file import policy_bytes
from prosumer_env.saved_policies.models import LearnedModel, policy_of


def export_policy(
    model: LearnedModel, path: str | os.PathLike[str], *, force: bool = False
) -> Path:
    """Save a model of `Home-v0` or `Prosumer-v0`, in any form, as a policy that `agents` accepts.

    Parameters
    ----------
    model
        A Stable-Baselines3 model. `VecNormalize`, `NormalizeObservation` and `RescaleAction` around
        its environment are saved with it. Any other wrapper that changes observations or actions is
        refused by name.
    path
        The file to write, such as `"policy.npz"`. A missing folder is made.
    force
        Replaces a file that exists.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> import tempfile, prosumer_env, stable_baselines3
    >>> model = stable_baselines3.PPO("MlpPolicy", prosumer_env.home_vec_env(2))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     prosumer_env.export_policy(model, f"{folder}/runs/mine.npz").name
    'mine.npz'
    """
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'policy.npz'}.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another path, or pass force=True to replace it.")
    content = policy_bytes(policy_of(model))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {path.parent}: {error.strerror}. Choose another path."
        ) from None
    write_together({path: content})
    return path
