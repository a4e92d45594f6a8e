description: Creates the demo's tables and fills them, in one transaction.
public: true
timeout: 2m
parts:
  _tables: _tables
  _rows: _rows
