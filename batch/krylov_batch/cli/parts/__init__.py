"""What the commands share: their options, their inputs and outputs, and how they speak."""
