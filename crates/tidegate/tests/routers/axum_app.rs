//! The routes in axum.

use std::net::TcpListener;
use std::thread;

use axum::Router;
use axum::extract::Path;
use axum::routing::{MethodRouter, get};

fn answer(name: &'static str) -> MethodRouter {
    get(move |Path(value): Path<String>| async move { format!("route {name} {value}") })
}

/// Serves them on a thread, until the process ends.
pub(crate) fn serve(listener: TcpListener) {
    let app = Router::new()
        .route("/", get(async || "route home "))
        .route("/login", get(async || "route login "))
        .route("/api/search/{value}", answer("search"))
        .route("/users/{value}/posts", answer("posts"))
        .route("/orders/{value}", get(async |Path(id): Path<u64>| format!("route order {id}")))
        .route("/files/{*value}", answer("files"))
        .nest("/v2", Router::new().route("/items/{value}", answer("item")));
    listener.set_nonblocking(true).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let serve = async { axum::serve(tokio::net::TcpListener::from_std(listener)?, app).await };
    thread::spawn(move || runtime.block_on(serve).unwrap());
}
