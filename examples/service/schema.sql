CREATE TABLE IF NOT EXISTS runs (id integer PRIMARY KEY, status text NOT NULL, team text NOT NULL);
