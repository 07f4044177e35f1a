"""MaskablePPO on the ten-unit case, with DADP's shaped reward. It needs the `rl` extra.

python examples/maskable_ppo.py
ucsim leaderboard ten-unit --policy examples/maskable_ppo.py:Agent
"""

import argparse

import gymnasium
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import ucsim

MODEL_FILE = "maskable_ppo.zip"
GAMMA = 0.9  # the shaping carries the far future, so a short horizon is enough

torch.set_num_threads(1)  # the network is tiny


class Agent:
    """Anything with Stable-Baselines3's predict() is a policy."""

    def __init__(self) -> None:
        self.model = MaskablePPO.load(MODEL_FILE, device="cpu")

    def predict(self, observation: np.ndarray, deterministic: bool, action_masks: np.ndarray) -> tuple:
        return self.model.predict(observation, deterministic=deterministic, action_masks=action_masks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=400_000)
    steps, training = parser.parse_args().steps, ucsim.train("ten-unit", control="commitment", workers=0)

    def make() -> gymnasium.Env:
        env = gymnasium.make("ucsim/UnitCommitment-v0", case="ten-unit", reward_scale="auto")
        # Undiscounted shaping leaves each decision's regret, which the trainer then discounts.
        return ucsim.ShapedReward(env, training)

    check_env(make().unwrapped)
    envs = VecNormalize(DummyVecEnv([make] * 32), norm_obs=False, gamma=GAMMA)
    settings = {
        "n_steps": 84,
        "batch_size": 448,
        "n_epochs": 6,
        "gae_lambda": 0.7,
        "policy_kwargs": {"net_arch": [128, 128]},
    }
    model = MaskablePPO("MlpPolicy", envs, lambda left: 2e-3 * left, gamma=GAMMA, seed=0, device="cpu", **settings)
    model.learn(steps).save(MODEL_FILE)


if __name__ == "__main__":
    main()
