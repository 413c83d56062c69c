"""Results on disk. Start with `store`; `agent_versions` decides when an agent has changed."""
