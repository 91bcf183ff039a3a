-- Instances that start together take turns. The lock ends with the transaction.
SELECT pg_advisory_xact_lock(hashtextextended('xmltm migrations in ' || $1, 0))
