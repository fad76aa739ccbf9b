-- The application's database.
CREATE EXTENSION IF NOT EXISTS citext;
CREATE SCHEMA core;
CREATE SCHEMA shop;
CREATE SCHEMA tracking;

CREATE TYPE core.plan_tier AS ENUM ('free', 'starter', 'pro', 'enterprise');
CREATE TYPE core.user_role AS ENUM ('viewer', 'editor', 'admin', 'owner');
CREATE TYPE shop.order_status AS ENUM ('pending', 'paid', 'shipped', 'delivered', 'refunded', 'cancelled');

CREATE TABLE core.accounts (
    id uuid PRIMARY KEY,
    name text NOT NULL,
    domain citext,
    tier core.plan_tier NOT NULL,
    country char(2),
    tags text[] NOT NULL,
    settings jsonb NOT NULL,
    parent_id uuid,
    created_at timestamptz NOT NULL,
    deleted_at timestamptz
);
INSERT INTO core.accounts
SELECT md5('account' || i)::uuid,
    (ARRAY['Acme', 'Björk & Söhne', 'globex', 'INITECH', 'Café Noir', 'Umbrella', 'O''Hara', 'Stark'])[1 + i % 8]
        || ' ' || i || (ARRAY[' Inc.', ', LLC', ' GmbH', '', ' Ltd'])[1 + i % 5],
    CASE WHEN i % 13 > 0 THEN (ARRAY['Corp', 'corp', 'CORP'])[1 + i % 3] || i || (ARRAY['.com', '.io', '.co.uk'])[1 + i % 3] END,
    (enum_range(NULL::core.plan_tier))[1 + pg_temp.pick('tier', i, 4)],
    (ARRAY['US', 'US', 'DE', 'GB', 'FR', 'JP', NULL])[1 + pg_temp.pick('country', i, 7)],
    (ARRAY['beta', 'smb', 'partner', 'at-risk', 'vip'])[1 + pg_temp.pick('t1', i, 4):1 + pg_temp.pick('t2', i, 5)],
    jsonb_strip_nulls(jsonb_build_object(
        'seats', 1 + pg_temp.pick('seats', i, 40),
        'sso', i % 4 = 0,
        'billing', jsonb_build_object('currency', (ARRAY['USD', 'EUR', 'GBP'])[1 + i % 3], 'po', CASE WHEN i % 5 = 0 THEN 'PO-' || i END),
        'features', jsonb_build_object('api', i % 2 = 0, 'export', i % 3 = 0, 'audit', CASE WHEN i % 7 = 0 THEN true END),
        'integrations', (ARRAY['slack', 'github', 'jira', 'zapier'])[1:i % 5])),
    CASE WHEN i > 8 AND i % 3 = 0 THEN md5('account' || i / 3)::uuid END,
    timestamptz '2023-10-01 00:00+00' + pg_temp.pick('created', i, 90 * 86400) * interval '1 second',
    CASE WHEN i % 11 = 0 THEN timestamptz '2024-05-01 12:00+00' + i % 50 * interval '1 day' END
FROM generate_series(1, pg_temp.scaled(40)) i;

CREATE TABLE core.users (
    id uuid PRIMARY KEY,
    account_id uuid NOT NULL REFERENCES core.accounts,
    email citext NOT NULL UNIQUE,
    full_name varchar(120),
    phone text,
    role core.user_role NOT NULL,
    time_zone text NOT NULL,
    birth_date date,
    is_verified boolean,
    traits jsonb,
    last_ip inet,
    signed_up_at timestamptz NOT NULL
);
INSERT INTO core.users
SELECT md5('user' || i)::uuid,
    md5('account' || 1 + pg_temp.skewed('account', i, 37, 40))::uuid,
    (ARRAY['Ann.Lee', 'bob', 'CARLA', 'd.kim', 'eve+promo'])[1 + i % 5] || i || '@'
        || (ARRAY['Gmail.com', 'gmail.com', 'example.org', 'Corp3.com', 'mail.corp7.io'])[1 + pg_temp.pick('mail', i, 5)],
    (ARRAY['ann lee', '  Bob  STONE ', 'José Álvarez', 'Dr. Dana Kim', 'eve o''neil', 'Müller, Hans', '', NULL, 'Jean-Luc van der Berg'])[1 + pg_temp.pick('name', i, 9)],
    (ARRAY['(415) 555-0' || 100 + i, '+1 212.555.0' || 100 + i, '6465550' || 100 + i, 'n/a', NULL, '+44 20 7946 0' || 100 + i])[1 + pg_temp.pick('phone', i, 6)],
    (enum_range(NULL::core.user_role))[1 + pg_temp.pick('role', i, 4)],
    (ARRAY['UTC', 'America/New_York', 'Europe/Berlin', 'Asia/Kolkata', 'America/Los_Angeles'])[1 + pg_temp.pick('zone', i, 5)],
    CASE WHEN i % 6 > 0 THEN date '1960-01-01' + pg_temp.pick('born', i, 16000) END,
    (ARRAY[true, true, false, NULL])[1 + pg_temp.pick('verified', i, 4)],
    CASE WHEN i % 10 > 0 THEN jsonb_build_object(
        'utm', jsonb_build_object('source', (ARRAY['google', 'newsletter', 'Twitter', NULL])[1 + pg_temp.pick('utm', i, 4)], 'campaign', 'c' || i % 4),
        'nps', CASE WHEN i % 3 > 0 THEN pg_temp.pick('nps', i, 11) END,
        'experiments', jsonb_build_object('checkout', (ARRAY['control', 'variant'])[1 + i % 2])) END,
    ((ARRAY['10.1.', '192.168.', '203.0.'])[1 + i % 3] || i % 4 || '.' || i % 250)::inet,
    timestamptz '2024-01-01 00:00+00' + pg_temp.pick('signup', i, 120 * 86400) * interval '1 second'
FROM generate_series(1, pg_temp.scaled(200)) i;

CREATE TABLE core.subscriptions (
    id bigint PRIMARY KEY,
    account_id uuid NOT NULL REFERENCES core.accounts,
    tier core.plan_tier NOT NULL,
    mrr numeric(10, 2) NOT NULL,
    discount numeric,
    started_on date NOT NULL,
    ended_on date
);
INSERT INTO core.subscriptions
SELECT a * 10 + n, md5('account' || a)::uuid,
    (enum_range(NULL::core.plan_tier))[2 + pg_temp.pick('tier', a * 10 + n, 3)],
    19.99 + 10 * pg_temp.pick('mrr', a * 10 + n, 50),
    (ARRAY[NULL, 0, 0.1, 0.125, 0.25])[1 + pg_temp.pick('discount', a * 10 + n, 5)],
    date '2023-11-01' + a % 37 + n * 75,
    CASE WHEN n < a % 3 OR a % 5 = 0 THEN date '2023-11-01' + a % 37 + n * 75 + (ARRAY[75, 75, 40, 90])[1 + a % 4] END
FROM generate_series(1, pg_temp.scaled(36)) a, generate_series(0, a % 3) n;

CREATE TABLE shop.products (
    id integer PRIMARY KEY,
    sku varchar(20) NOT NULL UNIQUE,
    name text NOT NULL,
    category_path text[] NOT NULL,
    weight_kg real,
    attributes jsonb NOT NULL
);
INSERT INTO shop.products
SELECT i, (ARRAY['HW', 'SW', 'ACC'])[1 + i % 3] || '-' || lpad(i::text, 4, '0') || (ARRAY['', '-XL', '-s'])[1 + i % 4 % 3],
    (ARRAY['Desk Lamp', 'USB-C Cable (2m)', 'Pro License', 'Café Mug 350ml', '100% Cotton Tee'])[1 + i % 5] || ' v' || i,
    CASE i % 4 WHEN 0 THEN '{office,lighting}' WHEN 1 THEN '{tech,cables,usb}' WHEN 2 THEN '{tech,software}' ELSE '{merch}' END::text[],
    CASE WHEN i % 4 <> 2 THEN 0.25 * (1 + i % 9) END,
    jsonb_build_object('color', (ARRAY['red', 'black', 'white'])[1 + i % 3], 'sizes', (ARRAY['S', 'M', 'L'])[1:i % 4], 'cost', 2.5 + i)
FROM generate_series(1, 24) i;

CREATE TABLE shop.price_history (
    product_id integer NOT NULL REFERENCES shop.products,
    valid_from timestamptz NOT NULL,
    price numeric(8, 2) NOT NULL,
    PRIMARY KEY (product_id, valid_from)
);
INSERT INTO shop.price_history
SELECT p, timestamptz '2023-12-01 00:00+00' + (n * 50 + p) * interval '1 day', 9.5 + p * 3 + pg_temp.pick('price', p * 10 + n, 900) / 100.0
FROM generate_series(1, 24) p, generate_series(0, 3) n;

CREATE TABLE shop.orders (
    id uuid PRIMARY KEY,
    number bigint NOT NULL UNIQUE,
    user_id uuid NOT NULL REFERENCES core.users,
    status shop.order_status NOT NULL,
    currency char(3) NOT NULL,
    total numeric(12, 2) NOT NULL,
    tax_rate numeric,
    coupon_codes text[],
    shipping jsonb,
    placed_at timestamptz NOT NULL,
    shipped_at timestamptz
);
INSERT INTO shop.orders
SELECT md5('order' || i)::uuid, 1000 + i, u.id,
    (enum_range(NULL::shop.order_status))[(ARRAY[1, 2, 2, 3, 4, 4, 4, 4, 5, 6])[1 + pg_temp.pick('status', i, 10)]],
    (ARRAY['USD', 'USD', 'EUR', 'GBP'])[1 + pg_temp.pick('currency', i, 4)],
    5 + pg_temp.pick('total', i, 60000) / 100.0,
    (ARRAY[0, 0.19, 0.2, 0.08875, NULL])[1 + pg_temp.pick('tax', i, 5)],
    CASE pg_temp.pick('coupon', i, 6) WHEN 0 THEN '{WELCOME10}' WHEN 1 THEN '{SPRING,FREESHIP}' WHEN 2 THEN '{}' WHEN 3 THEN '{FREESHIP}' END::text[],
    CASE WHEN i % 9 > 0 THEN jsonb_build_object(
        'method', (ARRAY['ground', 'express'])[1 + i % 2], 'fee', (ARRAY[0, 4.99, 12.5])[1 + i % 3],
        'address', jsonb_build_object('city', (ARRAY['Berlin', 'new york', 'New York ', 'Zürich', 'London'])[1 + i % 5], 'zip', lpad((i * 37 % 9999)::text, 5, '0'))) END,
    placed,
    CASE WHEN pg_temp.pick('status', i, 10) BETWEEN 3 AND 8 THEN placed + (120 + pg_temp.pick('ship', i, 9000)) * interval '1 minute' END
FROM generate_series(1, pg_temp.scaled(500)) i
JOIN core.users u ON u.id = md5('user' || 1 + pg_temp.skewed('buyer', i, 160, 200))::uuid,
LATERAL (SELECT u.signed_up_at + pg_temp.pick('placed', i, 60 * 86400) * interval '1 second') p(placed);

CREATE TABLE shop.order_items (
    order_id uuid NOT NULL REFERENCES shop.orders,
    line smallint NOT NULL,
    product_id integer NOT NULL REFERENCES shop.products,
    quantity integer NOT NULL,
    unit_price numeric(8, 2) NOT NULL,
    PRIMARY KEY (order_id, line)
);
INSERT INTO shop.order_items
SELECT md5('order' || i)::uuid, n, 1 + pg_temp.pick('product', i * 10 + n, 22), 1 + pg_temp.pick('quantity', i * 10 + n, 4),
    9.5 + pg_temp.pick('unit', i * 10 + n, 8000) / 100.0
FROM generate_series(1, pg_temp.scaled(500)) i, generate_series(1, 1 + i % 3) n;

CREATE TABLE tracking.events (
    id bigint NOT NULL,
    user_id uuid,
    name text NOT NULL,
    url text,
    properties jsonb NOT NULL,
    duration_ms double precision,
    occurred_at timestamptz NOT NULL
) PARTITION BY RANGE (occurred_at);
CREATE TABLE tracking.events_2024_01 PARTITION OF tracking.events FOR VALUES FROM ('2024-01-01 00:00+00') TO ('2024-02-01 00:00+00');
CREATE TABLE tracking.events_2024_02 PARTITION OF tracking.events FOR VALUES FROM ('2024-02-01 00:00+00') TO ('2024-03-01 00:00+00');
CREATE TABLE tracking.events_2024_03 PARTITION OF tracking.events FOR VALUES FROM ('2024-03-01 00:00+00') TO ('2024-04-01 00:00+00');
CREATE TABLE tracking.events_2024_04 PARTITION OF tracking.events FOR VALUES FROM ('2024-04-01 00:00+00') TO ('2024-05-01 00:00+00');
CREATE TABLE tracking.events_2024_05 PARTITION OF tracking.events FOR VALUES FROM ('2024-05-01 00:00+00') TO ('2024-06-01 00:00+00');
CREATE TABLE tracking.events_2024_06 PARTITION OF tracking.events FOR VALUES FROM ('2024-06-01 00:00+00') TO ('2024-07-01 00:00+00');
INSERT INTO tracking.events
SELECT k, CASE WHEN s % 25 > 0 THEN u.id END,
    (ARRAY['page_view', 'search', 'product_viewed', 'add_to_cart', 'checkout_started', 'purchase'])[CASE WHEN k % 7 = 0 THEN 1 ELSE n END],
    'https://' || (ARRAY['www.', 'app.', ''])[1 + s % 3] || 'example.com/'
        || (ARRAY['', 'pricing/', 'products/' || 1 + k % 24, 'Blog/how-to-start', 'cart'])[1 + pg_temp.pick('path', k, 5)]
        || (ARRAY['', '', '?utm_source=google&utm_medium=cpc', '?ref=home&utm_source=newsletter#top'])[1 + pg_temp.pick('query', k, 4)],
    jsonb_build_object('device', jsonb_build_object('os', (ARRAY['iOS', 'Android', 'macOS', 'Windows'])[1 + s % 4], 'mobile', s % 4 < 2),
        'app_version', (ARRAY['1.9.2', '1.10.0', '2.0.11', '2.0.3'])[1 + pg_temp.pick('version', s, 4)])
    || CASE n
        WHEN 2 THEN jsonb_build_object('query', (ARRAY['usb cable', 'Desk  lamp', 'mug', 'pro license price'])[1 + k / 10 % 4], 'results', k % 13)
        WHEN 3 THEN jsonb_build_object('product_id', 1 + s % 24)
        WHEN 4 THEN jsonb_build_object('items', jsonb_build_array(
            jsonb_build_object('product_id', 1 + s % 24, 'qty', 1 + s % 3, 'price', 19.99), jsonb_build_object('product_id', 1 + s % 7, 'qty', 1, 'price', 5)))
        WHEN 6 THEN jsonb_build_object('revenue', (ARRAY['19.99', '250', 'n/a', '7.5'])[1 + s % 4], 'client_ts', 1704067200000 + s * 9000000::bigint)
        ELSE '{}' END,
    CASE WHEN k % 17 > 0 THEN pg_temp.pick('duration', k, 12000) / 4.0 END,
    u.signed_up_at + (pg_temp.pick('day', s, 8) * pg_temp.pick('day2', s, 8) * 86400 + pg_temp.pick('start', s, 80000) + n * (30 + pg_temp.pick('gap', s, 2000))) * interval '1 second'
FROM generate_series(1, pg_temp.scaled(800)) s
JOIN core.users u ON u.id = md5('user' || 1 + pg_temp.skewed('visitor', s, 180, 200))::uuid,
generate_series(1, 1 + pg_temp.pick('depth', s, 6)) n,
LATERAL (SELECT s * 10 + n) e(k);
ANALYZE;
