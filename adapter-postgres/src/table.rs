//! The table that holds the messages which do not fit in a notification.

use std::collections::HashMap;
use std::time::Duration;

use socketio_tokio::Bytes;
use tokio_postgres::Row;
use tokio_postgres::types::{FromSql, Type};

use crate::connection::Connection;
use crate::database::quote;
use crate::error::Error;

pub(crate) struct Table {
    /// Quoted for SQL.
    name: String,
    /// What PostgreSQL calls the sequence of the column `id`, also quoted.
    sequence: String,
}

impl Table {
    pub(crate) fn new(name: &str) -> Result<Self, Error> {
        if name.splitn(2, '.').any(str::is_empty) || name.contains('\0') {
            return Err(Error::Config(format!("no table can be named {name:?}")));
        }
        let quoted = |name: &str| Vec::from_iter(name.splitn(2, '.').map(quote)).join(".");
        Ok(Self {
            name: quoted(name),
            sequence: quoted(&format!("{name}_id_seq")),
        })
    }

    pub(crate) async fn create_if_missing(&self, connection: &Connection) -> Result<(), Error> {
        let create = async {
            // Even with `IF NOT EXISTS`, `CREATE TABLE` needs the right to create.
            if self.exists(connection).await? {
                return Ok(());
            }
            match connection.execute(&self.create_statement()).await {
                // Of nodes that create it at the same moment, all but one get an error.
                Err(Error::Command(_)) if self.exists(connection).await? => Ok(()),
                created => created,
            }
        };
        self.advise(connection, create.await).await
    }

    /// Tries each kind of statement that a server needs.
    pub(crate) async fn check_privileges(&self, connection: &Connection) -> Result<(), Error> {
        let check = async {
            let ids = self.insert(connection, &[&[]]).await?;
            self.select(connection, &ids).await?;
            let delete = format!(
                "DELETE FROM {} WHERE id = ANY($1) AND created_at IS NOT NULL",
                self.name
            );
            (connection.query(&delete, &[(&ids, Type::INT8_ARRAY)])).await
        };
        self.advise(connection, check.await.map(drop)).await
    }

    /// Gives the new rows' ids, in the order of the payloads.
    pub(crate) async fn insert(
        &self,
        connection: &Connection,
        payloads: &[&[u8]],
    ) -> Result<Vec<i64>, Error> {
        let name = &self.name;
        let insert = format!("INSERT INTO {name} (payload) SELECT unnest($1) RETURNING id::int8");
        let rows = (connection.query(&insert, &[(&payloads, Type::BYTEA_ARRAY)])).await?;
        if rows.len() != payloads.len() {
            return Err(Error::Command(format!("{name} did not take every row")));
        }
        rows.iter().map(|row| column(row, 0)).collect()
    }

    /// The payloads of those rows that are still there.
    pub(crate) async fn select(
        &self,
        connection: &Connection,
        ids: &[i64],
    ) -> Result<HashMap<i64, Bytes>, Error> {
        let name = &self.name;
        let select = format!("SELECT id::int8, payload FROM {name} WHERE id = ANY($1)");
        let rows = (connection.query(&select, &[(&ids, Type::INT8_ARRAY)])).await?;
        let read = |row: Row| {
            Ok((
                column(&row, 0)?,
                column::<Option<Vec<u8>>>(&row, 1)?
                    .unwrap_or_default()
                    .into(),
            ))
        };
        rows.into_iter().map(read).collect()
    }

    pub(crate) async fn delete_older(
        &self,
        connection: &Connection,
        age: Duration,
    ) -> Result<(), Error> {
        let (name, millis) = (&self.name, age.as_millis());
        let delete =
            format!("DELETE FROM {name} WHERE created_at < now() - interval '{millis} ms'");
        connection.execute(&delete).await
    }

    /// The columns are those that the Node.js adapter documents.
    fn create_statement(&self) -> String {
        let columns = "id bigserial UNIQUE, created_at timestamptz DEFAULT NOW(), payload bytea";
        format!("CREATE TABLE IF NOT EXISTS {} ({columns});", self.name)
    }

    async fn exists(&self, connection: &Connection) -> Result<bool, Error> {
        let select = "SELECT WHERE to_regclass($1) IS NOT NULL";
        let rows = (connection.query(select, &[(&self.name, Type::TEXT)])).await?;
        Ok(!rows.is_empty())
    }

    /// Turns PostgreSQL's refusal into an error with the statements that an administrator must run.
    async fn advise(
        &self,
        connection: &Connection,
        outcome: Result<(), Error>,
    ) -> Result<(), Error> {
        let Err(Error::Command(cause)) = outcome else {
            return outcome;
        };
        let rows = connection.query("SELECT current_user::text", &[]).await?;
        let user = quote(rows.first().map_or(Ok(""), |row| column(row, 0))?);
        let (create, Self { name, sequence }) = (self.create_statement(), self);
        let statement = format!(
            "{create} GRANT SELECT, INSERT, DELETE ON {name} TO {user}; GRANT USAGE ON SEQUENCE {sequence} TO {user};"
        );
        Err(Error::Table { cause, statement })
    }
}

fn column<'a, T: FromSql<'a>>(row: &'a Row, index: usize) -> Result<T, Error> {
    let value = row.try_get(index);
    value.map_err(|error| Error::Command(crate::error::describe(&error)))
}
