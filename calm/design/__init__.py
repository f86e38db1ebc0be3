"""Fund design: fixed mixes, guarantees, frontiers and what-if runs."""
