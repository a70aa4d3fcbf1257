-- Everyday functions of text, numbers and times.
-- numbers are approximate
CREATE TABLE t (n INT, s TEXT, at TEXT);
INSERT INTO t VALUES
  (7, 'Hello, big World', '2024-01-31 13:05:09'),
  (-3, '  éa_b%  ', '1969-12-29'),
  (NULL, '', '2024-02-29T23:30:00'),
  (0, NULL, NULL);

SELECT trim(s) FROM t;
SELECT ltrim(s, 'H ') FROM t;
SELECT rtrim(s) FROM t;
SELECT replace(s, 'l', '') FROM t;
SELECT replace(s, '', 'x') FROM t;
SELECT instr(s, 'b') FROM t;
SELECT concat(s, n, NULL) FROM t;
SELECT concat_ws('-', n, s) FROM t;
SELECT iif(n > 0, s, "none") FROM t;
SELECT max(n, 1) FROM t;
SELECT min(n, 5, 2) FROM t;
SELECT sign(n) FROM t;
SELECT n & 6 | 1 FROM t;
SELECT ~n + 1 FROM t;
SELECT n << 2 > 4 FROM t;
SELECT n >> 1 FROM t;
SELECT 1 << n FROM t;
SELECT n | 8 = 15 FROM t;
SELECT unicode(s) FROM t;
SELECT char(72, n + 110) FROM t;
SELECT octet_length(s) FROM t;
SELECT printf('%s-%03d %%', s, n) FROM t;
SELECT printf('%+d|%-4d|%,d', n, n, n * 100000) FROM t;
SELECT format('%8.2f|%.0f|%f|%07.1f', n / 8.0, n, n, n) FROM t;
SELECT printf('%20s|%-20s|%2s', at, at, at) FROM t;
SELECT (n, s) < (7, 'I') FROM t;
SELECT (n, s, 1) >= (7, s, n) FROM t;
SELECT (1, n) > (1, 0) FROM t;
SELECT (n, 1) <> (7, 1) FROM t;
SELECT s = 'HELLO, BIG WORLD' COLLATE NOCASE FROM t;
SELECT s COLLATE NOCASE BETWEEN 'a' AND 'i' FROM t;
SELECT s COLLATE BINARY < 'a' FROM t;
SELECT s GLOB '*[a-c]_*' FROM t;
SELECT s GLOB '[^ ]?l*' FROM t;
SELECT s GLOB '*[],]*' FROM t;
SELECT s GLOB '[a' FROM t;
SELECT date(at, 'start of month', '-1 day') FROM t;
SELECT date(at, '+1 month') FROM t;
SELECT date(at, '-1 year', 'weekday 1') FROM t;
SELECT time(at) FROM t;
SELECT datetime(at, '+1.5 hours') FROM t;
SELECT datetime(n * 100000, 'unixepoch') FROM t;
SELECT unixepoch(at) FROM t;
SELECT julianday(at) FROM t;
SELECT julianday(at) - julianday('2020-01-01') FROM t;
SELECT strftime('%Y-%m-%d %H:%M:%S %j %w %W %u %s %% %f', at) FROM t;
