"""Where jobs run: the engines, the pool of Ray actors and the private Ray. Only this package imports ray."""
