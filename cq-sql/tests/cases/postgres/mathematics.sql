-- Functions whose last digit depends on the C library.
-- numbers are approximate
CREATE TABLE t (n INT, f DOUBLE PRECISION);
INSERT INTO t VALUES (7, 2.5), (-3, -0.5), (0, 3.5), (NULL, NULL);

SELECT cbrt(f) FROM t;
SELECT exp(f) FROM t;
SELECT ln(abs(n) + 1) FROM t;
SELECT atan2(f, 2) FROM t;
SELECT degrees(pi() * f) FROM t;
