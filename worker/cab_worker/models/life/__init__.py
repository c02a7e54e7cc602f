"""Life data: a life law, sped up or slowed down by the conditions of use."""
