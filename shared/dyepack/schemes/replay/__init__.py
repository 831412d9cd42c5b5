"""The paper's schemes, whose copies are rebuilt by replaying each recipient's draws."""
