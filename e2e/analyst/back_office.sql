-- The second database: what the payment processor and the CRM export. It holds no key of the first but as text.
CREATE SCHEMA finance;
CREATE SCHEMA crm;

CREATE TABLE finance.payments (
    id text PRIMARY KEY,
    order_ref text,
    amount_cents bigint NOT NULL,
    fee numeric,
    currency text NOT NULL,
    state text NOT NULL,
    metadata json,
    created_epoch bigint NOT NULL,
    settled_at timestamp
);
INSERT INTO finance.payments
SELECT 'ch_' || substr(md5('charge' || i), 1, 12),
    CASE WHEN i % 41 > 0 THEN (ARRAY['ORD-', 'ord-', '#'])[1 + i % 3] || 1000 + o END,
    500 + pg_temp.pick('total', o, 60000) - CASE WHEN i % 19 = 0 THEN 150 ELSE 0 END,
    0.3 + (500 + pg_temp.pick('total', o, 60000)) * 0.00029,
    (ARRAY['usd', 'usd', 'eur', 'gbp'])[1 + pg_temp.pick('currency', o, 4)],
    (ARRAY['succeeded', 'succeeded', 'succeeded', 'succeeded', 'failed', 'refunded'])[1 + pg_temp.pick('state', i, 6)],
    json_build_object('order_id', md5('order' || o)::uuid, 'card', json_build_object('brand', (ARRAY['visa', 'amex', 'mastercard'])[1 + i % 3], 'last4', lpad((i * 7)::text, 4, '0'))),
    1704067200 + i * 27000::bigint / pg_temp.scaled(1),
    CASE WHEN i % 8 > 0 THEN timestamp '2024-01-02 06:00' + i * 27500::bigint / pg_temp.scaled(1) * interval '1 second' END
FROM generate_series(1, pg_temp.scaled(540)) i,
LATERAL (SELECT CASE WHEN i > pg_temp.scaled(510) THEN (i - pg_temp.scaled(510)) * 9 ELSE i + 15 END) r(o);

CREATE TABLE finance.fx_rates (
    currency char(3) NOT NULL,
    rate_date date NOT NULL,
    usd_rate numeric NOT NULL,
    PRIMARY KEY (currency, rate_date)
);
INSERT INTO finance.fx_rates
SELECT c, date '2023-12-25' + d, base + pg_temp.pick(c, d, 600) * 0.0001
FROM (VALUES ('EUR', 1.05), ('GBP', 1.24)) v(c, base), generate_series(0, 190) d
WHERE d % 7 < 5;

CREATE TABLE crm.contacts (
    id integer PRIMARY KEY,
    email varchar(200),
    company text,
    account_uuid text,
    lead_source text,
    annual_revenue text,
    interests text,
    created_text text,
    updated_at timestamptz NOT NULL
);
INSERT INTO crm.contacts
SELECT i,
    CASE WHEN i % 23 > 0 THEN (ARRAY['', ' '])[1 + i % 2] || (ARRAY['ann.lee', 'Bob', 'carla', 'D.Kim', 'eve+promo'])[1 + u % 5] || u || '@'
        || (ARRAY['gmail.com', 'gmail.com', 'example.org', 'corp3.com', 'mail.corp7.io'])[1 + pg_temp.pick('mail', u, 5)] END,
    (ARRAY['ACME', 'Björk & Söhne', 'Globex', 'Initech', 'Café Noir', 'umbrella', 'OHara', 'Stark'])[1 + a % 8] || ' ' || a || (ARRAY[' inc', ' LLC', ''])[1 + i % 3],
    CASE WHEN i % 7 = 0 THEN '' WHEN i % 7 = 1 THEN upper(md5('account' || a)::uuid::text) ELSE md5('account' || a)::uuid::text END,
    (ARRAY['Webinar', 'webinar ', 'Paid Search', 'paid_search', 'Referral', NULL])[1 + pg_temp.pick('lead', i, 6)],
    (ARRAY['$1,200,000', '350000', '$75,500.50', 'unknown', '', NULL])[1 + pg_temp.pick('revenue', i, 6)],
    (ARRAY['api; exports', 'sso;api;audit', 'Exports', '', NULL])[1 + pg_temp.pick('interests', i, 5)],
    to_char(date '2023-09-01' + i % 200, (ARRAY['YYYY-MM-DD', 'MM/DD/YYYY', 'DD Mon YYYY'])[1 + i % 3]),
    timestamptz '2024-02-01 00:00+00' + pg_temp.pick('updated', i, 10000000) * interval '1 second'
FROM generate_series(1, pg_temp.scaled(180)) i,
LATERAL (SELECT 60 + pg_temp.spread('who', i, 170, 200), 1 + pg_temp.spread('firm', i, 44, 40)) r(u, a);

CREATE TABLE crm.tickets (
    id integer PRIMARY KEY,
    account_id uuid NOT NULL,
    subject text NOT NULL,
    priority smallint,
    labels text[] NOT NULL,
    scores integer[],
    first_response interval,
    opened_at timestamptz NOT NULL,
    closed_at timestamptz
);
INSERT INTO crm.tickets
SELECT i, md5('account' || 1 + pg_temp.skewed('ticket', i, 30, 40))::uuid,
    (ARRAY['Refund for order #' || 1000 + i, 'RE: re: Cannot log in!', '[URGENT] Invoice   wrong (orders #' || 1000 + i || ', #' || 1100 + i || ')', 'How do I export <b>CSV</b>?', E'API error 500\non /v2/orders'])[1 + pg_temp.pick('subject', i, 5)],
    (ARRAY[1, 2, 2, 3, NULL])[1 + pg_temp.pick('priority', i, 5)],
    (ARRAY['billing', 'bug', 'login', 'how-to'])[1 + pg_temp.pick('l1', i, 3):1 + pg_temp.pick('l2', i, 4)],
    CASE WHEN i % 4 > 0 THEN (ARRAY[1 + i % 5, 1 + i * 3 % 5, 5])[1:i % 4] END,
    CASE WHEN i % 9 > 0 THEN pg_temp.pick('response', i, 900) * interval '1 minute' END,
    opened,
    CASE WHEN i % 6 > 0 THEN opened + (60 + pg_temp.pick('closed', i, 20000)) * interval '1 minute' END
FROM generate_series(1, pg_temp.scaled(150)) i,
LATERAL (SELECT timestamptz '2024-01-05 00:00+00' + pg_temp.pick('opened', i, 160 * 86400) * interval '1 second') o(opened);
ANALYZE;
