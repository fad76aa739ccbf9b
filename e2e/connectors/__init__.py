"""Each kind of database as Tributary reads it: types, connections and deployments."""
