"""The unit-commitment model and the agent that answers with it."""
