-- What an application's developers would have added to the tables' keys.
CREATE INDEX ON core.accounts (lower(name));
CREATE INDEX ON core.users (account_id);
CREATE INDEX ON core.users (signed_up_at);
CREATE INDEX ON core.subscriptions (account_id, started_on);
CREATE INDEX ON shop.orders (user_id, placed_at);
CREATE INDEX ON shop.orders (placed_at);
CREATE INDEX ON shop.orders ((shipping -> 'address' ->> 'zip'));
CREATE INDEX ON shop.order_items (product_id);
CREATE INDEX ON tracking.events (user_id, occurred_at);
CREATE INDEX ON tracking.events (occurred_at);
CREATE INDEX ON tracking.events USING gin (properties jsonb_path_ops);
CREATE INDEX ON finance.payments ((metadata ->> 'order_id'));
CREATE INDEX ON finance.payments (order_ref);
CREATE INDEX ON crm.contacts (lower(email));
CREATE INDEX ON crm.tickets (account_id, opened_at);
CREATE INDEX ON crm.tickets USING gin (labels);
