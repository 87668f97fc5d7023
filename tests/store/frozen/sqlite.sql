BEGIN TRANSACTION;
CREATE TABLE bindings (
	room_id TEXT NOT NULL, 
	channel_id TEXT NOT NULL, 
	organization_id TEXT NOT NULL, 
	conversation_key TEXT, 
	address TEXT, 
	position BIGINT NOT NULL, 
	body TEXT NOT NULL, 
	CONSTRAINT bindings_pk PRIMARY KEY (room_id, channel_id)
);
INSERT INTO "bindings" VALUES('talk','sms','acme','+15550100001','a9f32bc43ded636a691974728e86e044',1797754406445395,'{"channel_id":"sms","room_id":"talk","channel_type":"custom:fake","category":"transport","direction":"bidirectional","access":"read_write","muted":false,"visibility":"all","participant_id":null,"conversation_key":"+15550100001","address_key":"a9f32bc43ded636a691974728e86e044","last_read_index":null,"attached_at":"2027-01-15T08:00:00Z","attached_version":1797754406445395,"pinned_to":null,"capabilities":{"media_types":["text"],"max_length":null,"length_unit":"code_points","split_long_text":false,"max_caption_length":null,"split_composites":false,"markup":null,"numbered_choices":false,"links_media":false,"supports_rich_text":false,"supports_buttons":false,"max_buttons":null,"supports_cards":false,"supports_quick_replies":false,"supports_templates":false,"supports_media":false,"supported_media_types":[],"max_media_size_bytes":null,"supports_audio":false,"supports_video":false,"supports_threading":false,"supports_typing":false,"supports_read_receipts":false,"supports_reactions":false,"supports_edit":false,"supports_delete":false,"delivery_mode":"queued","rate_limit":null,"custom":{}},"rate_limit":{"max_per_second":100.0,"max_per_minute":null,"burst":null},"retry_policy":{"max_retries":2,"base_delay_seconds":1.0,"exponential_base":2.0,"max_delay_seconds":300.0,"retryable_errors":null},"metadata":{"recipient_id":"+15550100001"}}');
INSERT INTO "bindings" VALUES('talk','ai','acme',NULL,NULL,1797754406445396,'{"channel_id":"ai","room_id":"talk","channel_type":"custom:agent","category":"intelligence","direction":"bidirectional","access":"read_write","muted":false,"visibility":"all","participant_id":null,"conversation_key":null,"address_key":null,"last_read_index":null,"attached_at":"2027-01-15T08:00:00Z","attached_version":1797754406445396,"pinned_to":null,"capabilities":{"media_types":["text"],"max_length":null,"length_unit":"code_points","split_long_text":false,"max_caption_length":null,"split_composites":false,"markup":null,"numbered_choices":false,"links_media":false,"supports_rich_text":false,"supports_buttons":false,"max_buttons":null,"supports_cards":false,"supports_quick_replies":false,"supports_templates":false,"supports_media":false,"supported_media_types":[],"max_media_size_bytes":null,"supports_audio":false,"supports_video":false,"supports_threading":false,"supports_typing":false,"supports_read_receipts":false,"supports_reactions":false,"supports_edit":false,"supports_delete":false,"delivery_mode":"queued","rate_limit":null,"custom":{}},"rate_limit":null,"retry_policy":null,"metadata":{}}');
CREATE TABLE buckets (
	id TEXT NOT NULL, 
	full_at DOUBLE NOT NULL, 
	CONSTRAINT buckets_pk PRIMARY KEY (id)
);
INSERT INTO "buckets" VALUES('s,sms,talk',1800000000.03);
CREATE TABLE deliveries (
	room_id TEXT NOT NULL, 
	event_id TEXT NOT NULL, 
	channel_id TEXT NOT NULL, 
	organization_id TEXT NOT NULL, 
	status TEXT NOT NULL, 
	position BIGINT NOT NULL, 
	version BIGINT NOT NULL, 
	queued_at DOUBLE NOT NULL, 
	attempts INTEGER NOT NULL, 
	handled BOOLEAN NOT NULL, 
	details TEXT, 
	CONSTRAINT deliveries_pk PRIMARY KEY (room_id, event_id, channel_id)
);
INSERT INTO "deliveries" VALUES('talk','evt_06630c50caacf0f4116193edf98efe29','ai','acme','sent',1,1797754406445397,1800000000.0,1,1,NULL);
INSERT INTO "deliveries" VALUES('talk','evt_06630c50cb5ea94d8b287cc7ceecb374','sms','acme','read',1,1797754406445398,1800000000.0,1,1,'{"provider_message_ids": ["sms-1"]}');
INSERT INTO "deliveries" VALUES('talk','evt_06630c50cd053baed0bcae5f82b853d6','ai','acme','sent',2,1797754406445400,1800000000.0,1,1,NULL);
INSERT INTO "deliveries" VALUES('talk','evt_06630c50cd555096794e38036bdb13fa','sms','acme','failed',2,1797754406445403,1800000000.0,1,0,'{"error": {"code": "no", "message": "Refused", "retryable": false}}');
INSERT INTO "deliveries" VALUES('talk','evt_06630c50cee864ef13e16343794a3b24','sms','acme','queued',3,1797754406445404,1800000000.0,1,0,'{"error": {"code": "busy", "message": "", "retryable": true}, "retry_at": 1800000000.9272637}');
INSERT INTO "deliveries" VALUES('talk','evt_06630c50cf0c7058705a6daab6884d6b','sms','acme','queued',4,1797754406445405,1800000000.0,0,0,NULL);
INSERT INTO "deliveries" VALUES('talk','evt_06630c50cf37e80b430e91eef826b2f4','ai','acme','queued',3,1797754406445406,1800000000.0,0,0,NULL);
INSERT INTO "deliveries" VALUES('back','evt_06630c50d0eac38f3653b8de8dacc1e5','system','','queued',1,1797754406887759,1800000000.0,0,0,'{"pending": ["{\"id\":\"evt_06630c50d0eac38f3653b8de8dacc1e5\",\"room_id\":\"back\",\"index\":0,\"type\":\"message\",\"source\":{\"channel_id\":\"system\",\"channel_type\":\"system\",\"direction\":\"outbound\",\"participant_id\":null,\"external_id\":null,\"provider\":null,\"raw_payload\":{},\"provider_message_id\":null},\"content\":{\"type\":\"text\",\"text\":\"Pending\",\"language\":null},\"status\":\"pending\",\"blocked_by\":null,\"blocked_reason\":null,\"visibility\":\"all\",\"hidden_from\":[],\"chain_depth\":1,\"parent_event_id\":\"evt_06630c50d0ea366c1c51ae1049fff03d\",\"root_event_id\":\"evt_06630c50d0ea366c1c51ae1049fff03d\",\"correlation_id\":null,\"idempotency_key\":null,\"edit_event_ids\":[],\"deleted\":false,\"played\":{},\"created_at\":\"2026-12-20T08:13:26.890182Z\",\"metadata\":{},\"channel_data\":{},\"delivery_results\":{}}", null], "pending_key": "c67cf2e05725a3cd541efc975bd203ab"}');
CREATE TABLE events (
	room_id TEXT NOT NULL, 
	id TEXT NOT NULL, 
	dedupe_key TEXT, 
	root_event_id TEXT, 
	idx BIGINT NOT NULL, 
	body TEXT NOT NULL, 
	raw_payload TEXT, 
	CONSTRAINT events_pk PRIMARY KEY (room_id, idx)
);
INSERT INTO "events" VALUES('kinds','evt_06630c50c8ede9c1ad7eb484006d766f',NULL,NULL,0,'{"id":"evt_06630c50c8ede9c1ad7eb484006d766f","room_id":"kinds","index":0,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"text","text":"Déjà vu 😀 ''quoted'' \\ \n","language":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":["evt_06630c50c9ddb4a237c290b7f3c77afe"],"deleted":true,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{"edited":true,"deleted":true},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c94458d60fdd6c0b8025ad07',NULL,NULL,1,'{"id":"evt_06630c50c94458d60fdd6c0b8025ad07","room_id":"kinds","index":1,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"text","text":"Déjà vu 😀 ''quoted'' \\ \n","language":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c95bf82b4028b654a9a09908',NULL,NULL,2,'{"id":"evt_06630c50c95bf82b4028b654a9a09908","room_id":"kinds","index":2,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"rich","text":"**b**","plain_text":null,"buttons":[{"text":"Yes","payload":"y","url":null}],"cards":[{"title":"Card","subtitle":null,"image_url":null,"buttons":[{"text":"Yes","payload":"y","url":null}]}],"quick_replies":[{"text":"Yes","payload":"y"}]},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c96d4579940de93b304b0221',NULL,NULL,3,'{"id":"evt_06630c50c96d4579940de93b304b0221","room_id":"kinds","index":3,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"media","url":"https://files.example/a","mime_type":"image/png","filename":null,"caption":"A picture","size_bytes":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c9755ec3737156f5deeeddff',NULL,NULL,4,'{"id":"evt_06630c50c9755ec3737156f5deeeddff","room_id":"kinds","index":4,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"location","latitude":45.5,"longitude":-73.6,"label":"Here","address":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c9841fe41717c1cd86be16d7',NULL,NULL,5,'{"id":"evt_06630c50c9841fe41717c1cd86be16d7","room_id":"kinds","index":5,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"audio","url":"https://files.example/a","mime_type":"audio/ogg","duration_seconds":null,"size_bytes":null,"transcript":"Hello"},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c98ed8f5246eabec7e1e74c1',NULL,NULL,6,'{"id":"evt_06630c50c98ed8f5246eabec7e1e74c1","room_id":"kinds","index":6,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"video","url":"https://files.example/a","mime_type":"video/mp4","duration_seconds":1.5,"size_bytes":null,"thumbnail_url":null,"caption":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c9a10971737a7ed8243fbafd',NULL,NULL,7,'{"id":"evt_06630c50c9a10971737a7ed8243fbafd","room_id":"kinds","index":7,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"composite","parts":[{"type":"text","text":"Déjà vu 😀 ''quoted'' \\ \n","language":null}]},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c9af7b7bd8fbe444dc82a56b',NULL,NULL,8,'{"id":"evt_06630c50c9af7b7bd8fbe444dc82a56b","room_id":"kinds","index":8,"type":"system","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"system","code":"notice","message":"","data":{"n":1}},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c9ba5bd9e0a429c32b86de8e',NULL,NULL,9,'{"id":"evt_06630c50c9ba5bd9e0a429c32b86de8e","room_id":"kinds","index":9,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"template","template_id":"t","language":"en","parameters":{"1":"a"},"fallback":{"type":"text","text":"Déjà vu 😀 ''quoted'' \\ \n","language":null}},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c9ddb4a237c290b7f3c77afe',NULL,NULL,10,'{"id":"evt_06630c50c9ddb4a237c290b7f3c77afe","room_id":"kinds","index":10,"type":"edit","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"edit","target_event_id":"evt_06630c50c8ede9c1ad7eb484006d766f","new_content":{"type":"text","text":"Déjà vu 😀 ''quoted'' \\ \n","language":null},"edit_source":"system"},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":true,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{"deleted":true},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50c9f05f5247d050e49ac7634d',NULL,NULL,11,'{"id":"evt_06630c50c9f05f5247d050e49ac7634d","room_id":"kinds","index":11,"type":"reaction","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"reaction","target_event_id":"evt_06630c50c8ede9c1ad7eb484006d766f","emoji":"👍","removed":false},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('kinds','evt_06630c50ca05c2796ac6ea161bcda864',NULL,NULL,12,'{"id":"evt_06630c50ca05c2796ac6ea161bcda864","room_id":"kinds","index":12,"type":"delete","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"delete","target_event_id":"evt_06630c50c8ede9c1ad7eb484006d766f","delete_type":"system","reason":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('talk','evt_06630c50caacf0f4116193edf98efe29','6eb4d26723c8a2d63fb28b5649667220',NULL,0,'{"id":"evt_06630c50caacf0f4116193edf98efe29","room_id":"talk","index":0,"type":"message","source":{"channel_id":"sms","channel_type":"custom:fake","direction":"inbound","participant_id":"par_b20f4efdaa9d22c2adb699df","external_id":"+15550100001","provider":null,"raw_payload":{},"provider_message_id":"m1"},"content":{"type":"text","text":"Hello","language":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":"m1","edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}','fernet:gAAAAABrJ44mcxzrw7HrsHD46puskFj-rSe9rgsUrNut6GCdi3IAwzXv-5kPvocIQIJSbZWbuamQhbFsdrsP3MslR5idGpbO0g==');
INSERT INTO "events" VALUES('talk','evt_06630c50cb5ea94d8b287cc7ceecb374',NULL,'evt_06630c50caacf0f4116193edf98efe29',1,'{"id":"evt_06630c50cb5ea94d8b287cc7ceecb374","room_id":"talk","index":1,"type":"message","source":{"channel_id":"ai","channel_type":"custom:agent","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"text","text":"An answer","language":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":1,"parent_event_id":"evt_06630c50caacf0f4116193edf98efe29","root_event_id":"evt_06630c50caacf0f4116193edf98efe29","correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('talk','evt_06630c50cd053baed0bcae5f82b853d6',NULL,NULL,2,'{"id":"evt_06630c50cd053baed0bcae5f82b853d6","room_id":"talk","index":2,"type":"participant_identified","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"system","code":"participant_identified","message":"","data":{"channel_id":"sms","participant_id":"par_b20f4efdaa9d22c2adb699df"}},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('talk','evt_06630c50cd555096794e38036bdb13fa',NULL,NULL,3,'{"id":"evt_06630c50cd555096794e38036bdb13fa","room_id":"talk","index":3,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"text","text":"Failed","language":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"sms","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('talk','evt_06630c50cee864ef13e16343794a3b24',NULL,NULL,4,'{"id":"evt_06630c50cee864ef13e16343794a3b24","room_id":"talk","index":4,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"text","text":"Retrying","language":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"sms","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('talk','evt_06630c50cf0c7058705a6daab6884d6b',NULL,NULL,5,'{"id":"evt_06630c50cf0c7058705a6daab6884d6b","room_id":"talk","index":5,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"text","text":"Queued","language":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"sms","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('talk','evt_06630c50cf37e80b430e91eef826b2f4',NULL,NULL,6,'{"id":"evt_06630c50cf37e80b430e91eef826b2f4","room_id":"talk","index":6,"type":"message","source":{"channel_id":"sms","channel_type":"custom:fake","direction":"inbound","participant_id":"par_b20f4efdaa9d22c2adb699df","external_id":"+15550100001","provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"text","text":"Unanswered","language":null},"status":"delivered","blocked_by":null,"blocked_reason":null,"visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
INSERT INTO "events" VALUES('front','evt_06630c50d0ea366c1c51ae1049fff03d',NULL,NULL,0,'{"id":"evt_06630c50d0ea366c1c51ae1049fff03d","room_id":"front","index":0,"type":"message","source":{"channel_id":"system","channel_type":"system","direction":"outbound","participant_id":null,"external_id":null,"provider":null,"raw_payload":{},"provider_message_id":null},"content":{"type":"text","text":"Blocked","language":null},"status":"blocked","blocked_by":"block","blocked_reason":"Not here","visibility":"all","hidden_from":[],"chain_depth":0,"parent_event_id":null,"root_event_id":null,"correlation_id":null,"idempotency_key":null,"edit_event_ids":[],"deleted":false,"played":{},"created_at":"2027-01-15T08:00:00Z","metadata":{},"channel_data":{},"delivery_results":{}}',NULL);
CREATE TABLE lanes (
	room_id TEXT NOT NULL, 
	channel_id TEXT NOT NULL, 
	revision BIGINT NOT NULL, 
	tail BIGINT NOT NULL, 
	owed BIGINT NOT NULL, 
	owner TEXT, 
	due_at DOUBLE NOT NULL, 
	CONSTRAINT lanes_pk PRIMARY KEY (room_id, channel_id)
);
INSERT INTO "lanes" VALUES('talk','ai',1797754406445399,3,1,NULL,1800000000.0);
INSERT INTO "lanes" VALUES('talk','sms',1797754406445401,4,2,NULL,1.80000000092726373662e+09);
INSERT INTO "lanes" VALUES('back','system',1797754406887759,1,1,NULL,1800000000.0);
CREATE TABLE notes (
	space TEXT NOT NULL, 
	"key" TEXT NOT NULL, 
	room_id TEXT, 
	value TEXT NOT NULL, 
	CONSTRAINT notes_pk PRIMARY KEY (space, "key")
);
INSERT INTO "notes" VALUES('address,acme','56af6494a4e905483692035928fee54bidn_06630c50cc10c4555a3dbadd2dbdb179',NULL,'idn_06630c50cc10c4555a3dbadd2dbdb179');
INSERT INTO "notes" VALUES('identity,acme','idn_06630c50cc10c4555a3dbadd2dbdb179',NULL,'{"id":"idn_06630c50cc10c4555a3dbadd2dbdb179","organization_id":"acme","display_name":"The customer","channel_addresses":{"sms":["+15550100001"]},"external_id":null,"metadata":{}}');
INSERT INTO "notes" VALUES('channel,sms','opted_out',NULL,'["+15550100002"]');
INSERT INTO "notes" VALUES('channel,sms,talk','draft','talk','{"a":1}');
INSERT INTO "notes" VALUES('secret','channels,links',NULL,'4dec1e063a622c3869666a2a06594042bd342392b0a865541ab1fd5375a8fc19');
INSERT INTO "notes" VALUES('key','7b3bfda79227',NULL,'{"key":{"id":"7b3bfda79227","name":"Revoked","grant":{"organization_id":"acme","scopes":["read","write"],"channel_id":null,"room_id":null,"participant_id":null,"key_id":"7b3bfda79227","expires_at":null},"created_at":"2027-01-15T08:00:00Z","revoked_at":"2027-01-15T08:00:00Z"},"sha256":"ffc7f411f50e79d20fb9a592db17971dcd9e3593b5e8e297ab4233addba65d72"}');
INSERT INTO "notes" VALUES('key','9d2c4d14ad60',NULL,'{"key":{"id":"9d2c4d14ad60","name":null,"grant":{"organization_id":"acme","scopes":["admin"],"channel_id":null,"room_id":null,"participant_id":null,"key_id":"9d2c4d14ad60","expires_at":null},"created_at":"2027-01-15T08:00:00Z","revoked_at":null},"sha256":"0ed2e7053a8e46c4d6979afdfa2df1dd47cafbaef672ad7eb78dc570f9875776"}');
CREATE TABLE observations (
	room_id TEXT NOT NULL, 
	id TEXT NOT NULL, 
	body TEXT NOT NULL, 
	CONSTRAINT observations_pk PRIMARY KEY (room_id, id)
);
INSERT INTO "observations" VALUES('talk','obs_06630c50cd341caa83e7c688a9eaa91b','{"id":"obs_06630c50cd341caa83e7c688a9eaa91b","room_id":"talk","type":"mood","data":{"score":0.5},"source_channel_id":null,"created_at":"2027-01-15T08:00:00Z","metadata":{}}');
CREATE TABLE participants (
	room_id TEXT NOT NULL, 
	id TEXT NOT NULL, 
	organization_id TEXT NOT NULL, 
	address TEXT, 
	identity_id TEXT, 
	position BIGINT NOT NULL, 
	body TEXT NOT NULL, 
	CONSTRAINT participants_pk PRIMARY KEY (room_id, id)
);
INSERT INTO "participants" VALUES('talk','par_b20f4efdaa9d22c2adb699df','acme','a9f32bc43ded636a691974728e86e044','idn_06630c50cc10c4555a3dbadd2dbdb179',1797754406445397,'{"id":"par_b20f4efdaa9d22c2adb699df","room_id":"talk","channel_id":"sms","display_name":"The customer","role":"member","status":"active","identification":"identified","identity_id":"idn_06630c50cc10c4555a3dbadd2dbdb179","candidates":null,"connected_via":["sms"],"external_id":"+15550100001","address_key":"a9f32bc43ded636a691974728e86e044","resolved_at":"2027-01-15T08:00:00Z","resolved_by":"manual","joined_at":"2027-01-15T08:00:00Z","metadata":{}}');
CREATE TABLE roomkit_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT roomkit_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "roomkit_version" VALUES('0001');
CREATE TABLE rooms (
	id TEXT NOT NULL, 
	organization_id TEXT NOT NULL, 
	status TEXT NOT NULL, 
	setup_by TEXT, 
	reserved_by TEXT, 
	version BIGINT NOT NULL, 
	due_at DOUBLE, 
	reserved_until DOUBLE, 
	detached TEXT, 
	body TEXT NOT NULL, 
	CONSTRAINT rooms_pk PRIMARY KEY (id)
);
INSERT INTO "rooms" VALUES('kinds','acme','closed',NULL,NULL,1797754406305674,NULL,NULL,NULL,'{"id":"kinds","organization_id":"acme","status":"closed","created_at":"2027-01-15T08:00:00Z","updated_at":"2027-01-15T08:00:00Z","paused_at":null,"closed_at":"2027-01-15T08:00:00Z","timers":{"inactive_after_seconds":null,"closed_after_seconds":null,"last_activity_at":"2027-01-15T08:00:00Z"},"metadata":{"topic":["a",1.5]},"event_count":13,"latest_index":12}');
INSERT INTO "rooms" VALUES('talk','acme','active',NULL,NULL,1797754406445406,1800003600.0,NULL,NULL,'{"id":"talk","organization_id":"acme","status":"active","created_at":"2027-01-15T08:00:00Z","updated_at":"2027-01-15T08:00:00Z","paused_at":null,"closed_at":null,"timers":{"inactive_after_seconds":3600.0,"closed_after_seconds":60.0,"last_activity_at":"2027-01-15T08:00:00Z"},"metadata":{},"event_count":7,"latest_index":6}');
INSERT INTO "rooms" VALUES('front','','active',NULL,NULL,1797754406881066,NULL,NULL,NULL,'{"id":"front","organization_id":null,"status":"active","created_at":"2027-01-15T08:00:00Z","updated_at":"2027-01-15T08:00:00Z","paused_at":null,"closed_at":null,"timers":{"inactive_after_seconds":null,"closed_after_seconds":null,"last_activity_at":null},"metadata":{},"event_count":1,"latest_index":0}');
INSERT INTO "rooms" VALUES('back','','active',NULL,NULL,1797754406887759,NULL,NULL,NULL,'{"id":"back","organization_id":null,"status":"active","created_at":"2027-01-15T08:00:00Z","updated_at":"2027-01-15T08:00:00Z","paused_at":null,"closed_at":null,"timers":{"inactive_after_seconds":null,"closed_after_seconds":null,"last_activity_at":null},"metadata":{},"event_count":0,"latest_index":-1}');
CREATE TABLE sent (
	channel_id TEXT NOT NULL, 
	message_id TEXT NOT NULL, 
	room_id TEXT NOT NULL, 
	event_id TEXT NOT NULL, 
	CONSTRAINT sent_pk PRIMARY KEY (channel_id, message_id)
);
INSERT INTO "sent" VALUES('sms','sms-1','talk','evt_06630c50cb5ea94d8b287cc7ceecb374');
CREATE TABLE signals (
	id BIGINT NOT NULL, 
	at DOUBLE NOT NULL, 
	body TEXT NOT NULL, 
	CONSTRAINT signals_pk PRIMARY KEY (id)
);
CREATE TABLE tasks (
	id TEXT NOT NULL, 
	room_id TEXT NOT NULL, 
	status TEXT NOT NULL, 
	body TEXT NOT NULL, 
	CONSTRAINT tasks_pk PRIMARY KEY (id)
);
INSERT INTO "tasks" VALUES('tsk_06630c50cd16f11ca8057e99ff1374c8','talk','pending','{"id":"tsk_06630c50cd16f11ca8057e99ff1374c8","room_id":"talk","type":"task","status":"pending","title":"Call back","description":null,"data":{"when":"soon"},"assigned_to":null,"created_by":null,"created_at":"2027-01-15T08:00:00Z","metadata":{}}');
CREATE TABLE workers (
	id TEXT NOT NULL, 
	until DOUBLE NOT NULL, 
	CONSTRAINT workers_pk PRIMARY KEY (id)
);
CREATE INDEX rooms_due ON rooms (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX rooms_status ON rooms (status, organization_id, id);
CREATE INDEX rooms_tenant ON rooms (organization_id, id);
CREATE INDEX bindings_address ON bindings (address, organization_id) WHERE address IS NOT NULL;
CREATE UNIQUE INDEX bindings_conversation_key ON bindings (organization_id, channel_id, conversation_key) WHERE conversation_key IS NOT NULL;
CREATE INDEX participants_address ON participants (address, organization_id) WHERE address IS NOT NULL;
CREATE INDEX participants_identity ON participants (identity_id, organization_id) WHERE identity_id IS NOT NULL;
CREATE UNIQUE INDEX events_dedupe_key ON events (dedupe_key) WHERE dedupe_key IS NOT NULL;
CREATE UNIQUE INDEX events_id ON events (id);
CREATE INDEX events_root ON events (root_event_id) WHERE root_event_id IS NOT NULL;
CREATE INDEX deliveries_failed ON deliveries (organization_id, event_id, channel_id) WHERE status = 'failed';
CREATE INDEX deliveries_queued ON deliveries (room_id, channel_id, position) WHERE status = 'queued';
CREATE INDEX lanes_due ON lanes (due_at, channel_id) WHERE owed > 0;
CREATE INDEX sent_room ON sent (room_id);
CREATE INDEX tasks_room ON tasks (room_id, id);
CREATE INDEX notes_room ON notes (room_id) WHERE room_id IS NOT NULL;
COMMIT;
