-- A user's trigger that hangs must fail its own commit, before the whole batch is given up.
SET LOCAL statement_timeout = '30s';
SAVEPOINT write_back
