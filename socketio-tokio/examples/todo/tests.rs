//! The handlers, through clients in memory: `cargo test --example todo --features typescript`.

use serde_json::json;
use socketio_tokio::client::{ConnectError, Events, Socket};
use socketio_tokio::typed::FailureKind;
use socketio_tokio::{AckError, Server};

use super::{ApiError, CREATE, CREATED, DELETE, LIST, Todo, server};

type TestResult<T = ()> = Result<T, Box<dyn std::error::Error>>;

async fn log_in(io: &Server, user: &str) -> Result<(Socket, Events), ConnectError> {
    let auth = json!({ "token": format!("{user}-secret") });
    io.test_client().auth(&auth).connect().await
}

fn todo(title: &str) -> Todo {
    Todo {
        title: title.into(),
        is_urgent: false,
        photo: Some(vec![1, 2, 3].into()),
    }
}

#[tokio::test(start_paused = true)]
async fn a_users_other_device_hears_of_a_new_todo() -> TestResult {
    let io = server();
    let (phone, _) = log_in(&io, "alice").await?;
    let (laptop, mut events) = log_in(&io, "alice").await?;
    let id = phone.call(CREATE, &todo("milk")).await??;
    assert_eq!(events.next().await.unwrap().name(), "connect");
    let heard = events.next().await.unwrap().args_of(CREATED)?;
    assert_eq!(heard, Some((id, todo("milk"))));
    assert_eq!(laptop.call(LIST, ()).await?, [(id, todo("milk"))].into());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn only_its_owner_can_see_or_delete_a_todo() -> TestResult {
    let io = server();
    let ((alice, _), (bob, _)) = (log_in(&io, "alice").await?, log_in(&io, "bob").await?);
    let id = alice.call(CREATE, &todo("milk")).await??;
    assert!(bob.call(LIST, ()).await?.is_empty());
    assert_eq!(bob.call(DELETE, &id).await?, Err(ApiError::NotFound { id }));
    assert_eq!(alice.call(DELETE, &id).await?, Ok(()));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_bad_token_title_or_argument_is_refused() -> TestResult {
    let io = server();
    assert!(matches!(
        log_in(&io, "eve").await,
        Err(ConnectError::Refused(_))
    ));
    let (alice, _) = log_in(&io, "alice").await?;
    assert_eq!(
        alice.call(CREATE, &todo(" ")).await?,
        Err(ApiError::EmptyTitle)
    );
    let wrong = alice
        .emit_with_result::<u32, ApiError>(CREATE.name(), "milk")
        .await;
    assert!(
        matches!(wrong, Err(AckError::Failed(it)) if it.kind() == FailureKind::InvalidArguments)
    );
    Ok(())
}
