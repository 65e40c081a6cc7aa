"""Truncated Upper Confidence Reinforcement Learning (Liang and Modiano, Algorithm 2)."""

from typing import Literal, Self

from pydantic import Field, model_validator

from protocols.contract import Options


class TucrlOptions(Options):
    truncation: int = Field(default=30, ge=2, le=10**9)
    drop_cost: float = Field(default=0.0, ge=0, le=1e9)
    variant: Literal["per-node", "factored", "paper"] = "per-node"
    confidence: float | None = Field(default=None, gt=0)
    model: str | None = None

    @model_validator(mode="after")
    def _confidence_is_the_papers(self) -> Self:
        if self.confidence is not None and self.variant != "paper":
            raise ValueError('confidence is the paper\'s constant C, so it needs variant = "paper"')
        return self
