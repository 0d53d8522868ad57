"""How a run goes: its accuracy and effort, its progress, and where it reads and writes."""
