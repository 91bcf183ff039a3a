//! Queues, deadlocks and escalation.
