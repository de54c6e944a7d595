"""The types that the stages hand each other, and time, signals, frames and errors."""
