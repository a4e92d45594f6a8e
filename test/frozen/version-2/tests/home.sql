create table home (name varchar(9));
insert into home values ('first');
