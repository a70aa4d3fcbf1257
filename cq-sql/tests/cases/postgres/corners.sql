-- Precedence, constants in quotes, patterns and digits, where PostgreSQL has a rule of its own.
CREATE TABLE t (ok BOOLEAN, n INT, big BIGINT, s TEXT);
CREATE TABLE f (r REAL, x DOUBLE PRECISION);
INSERT INTO t VALUES (FALSE, 0, -9223372036854775808, 'a'), (FALSE, 2, 5, 'a]'), (TRUE, 3, NULL, '-'), (NULL, NULL, 1, 'a\b');
INSERT INTO f VALUES (1000.1, 'NaN'), (1000.2, 1000000000001004.25), (131072.125, 0.375), (16384.0625, 562949953421312.25), (-0.5, 2.98023223876953125e-8);

SELECT ok = n BETWEEN 3 AND 4, ok = n IN (2, 3), ok IS DISTINCT FROM n = 2, ok <> s LIKE 'a%', ok = s ~ 'a', n = 2 IS NULL FROM t;
SELECT big & 1, big | 0, big >> 0, ~big, n::int2 FROM t;
SELECT substr('abcdef', '2'), substring('abcdef', '2'), round('2.5'), sqrt('2'), power(2.0, '0.5'), n + '1' FROM t;
SELECT s ~ '[a&&b]', s ~ '[+--]', s ~ '^[[a]]$', s ~ 'a\Bb', s ~ '\ba', s ~ '\x61b', s ~ '[]~[:digit:]]', s ~ '[^]a]' FROM t;
SELECT (char 'abc')::text, N'a ' = s FROM t;
SELECT 10.0 ^ 2, 0.1 ^ 2, 1000.0 ^ 3, 0.5 ^ n FROM t;
SELECT r::text, x::text FROM f;
SELECT round(var_pop(r)::numeric, 8) FROM f WHERE r BETWEEN 1000 AND 1001;
SELECT r, var_samp(x), stddev(x) FROM f GROUP BY r;
