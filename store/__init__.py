"""Tables, migrations, and queries named for their intent. Each query takes an open connection."""
