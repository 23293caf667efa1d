"""Simulate scenes, and score tracks against their truth."""

from trackd.evaluation.scenes import SCENES
from trackd.evaluation.scoring import Scores, score, score_files
from trackd.evaluation.simulation import Simulation, simulate

__all__ = ["SCENES", "Scores", "Simulation", "score", "score_files", "simulate"]
